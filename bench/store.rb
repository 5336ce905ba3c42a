# frozen_string_literal: true

# The store's public methods beside MemoryStore's, with a default TTL.

require_relative "support/records"
require_relative "support/store_race"

module Bench
  TAGS = %w[products prices].freeze
  race = StoreRace.new("Store")
  all_found = ->(found, keys) { found.keys == keys && found.values.all?(Values::SHORT) }
  stored = ->(result, _) { result == true }
  counted = ->(count, _) { count.positive? }
  # Too small for the keys to come round again, so every call misses and evicts.
  full = { keys: MANY_KEYS, size: QUICK ? 100.kilobytes : 1.megabyte }

  race.row "fetch hit, 100-byte String", 25, FETCH
  race.row "fetch hit, expires_in: 5.minutes", 15, "cache.fetch(key, expires_in: 5.minutes) { value }"
  race.row "fetch hit, expires_in: a constant Duration", 15, "cache.fetch(key, expires_in: Bench::TTL) { value }"
  race.row "fetch hit, with two tags", 15, "cache.fetch(key, tags: Bench::TAGS) { value }"
  race.row "the same, for a reader that does not name them", 15,
           "cache.fetch(key) || (cache.write(key, value, tags: Bench::TAGS) && value)"
  race.row "write, with two tags", 8, "cache.write(key, value, tags: Bench::TAGS)", &stored
  race.row "fetch hit, namespace", 15, FETCH, namespace: "app"
  race.row "fetch hit, Array key", 15, FETCH, keys: Array.new(1024) { [:products, _1, "summary"] }
  race.row "fetch hit, 10 kB of HTML", 10, FETCH, value: Values::HTML
  race.row "fetch hit, 10 kB of HTML, over 20,000 keys", nil, FETCH,
           value: Values::HTML, keys: MANY_KEYS.first(20_000), size: 256.megabytes
  race.row "write, a 237 kB String", 0.5, "cache.write(key, value)", value: "x" * 237_000, keys: KEYS.first(64), &stored
  race.row "write", 15, "cache.write(key, value)", &stored
  race.row "write, with stale_if_error on the store", 15, "cache.write(key, value)", stale_if_error: 3600, &stored
  race.row "write, evicting", 15, "cache.write(key, value)", **full, &stored
  race.row "fetch miss, evicting", 15, FETCH, **full
  race.row "fetch miss, evicting, with two tags", 4, "cache.fetch(key, tags: Bench::TAGS) { value }", **full
  race.row "fetch miss, evicting, with a window", 10, "cache.fetch(key, stale_if_error: 3600) { value }", **full
  race.row "fetch miss, evicting, with single_flight", 4, "cache.fetch(key, single_flight: true) { value }", **full
  race.row "increment", 20, "cache.increment(key)", &counted
  race.row "read_multi, 50 keys", 10, "cache.read_multi(*key)", keys: GROUPS, &all_found
  race.row "fetch_multi, 50 keys", 10, "cache.fetch_multi(*key) { value }", keys: GROUPS, &all_found
  race.row "fetch hit, 2 kB document", 4, FETCH, value: Values.document
  race.row "fetch hit, 2 kB document, freeze: true", 100, FETCH, value: Values.document, freeze: true
  race.row "the same, beside MemoryStore with coder: nil", nil, FETCH,
           value: Values.document, freeze: true, peer: { coder: nil }

  race.row "no cache call: only { expires_in: 5.minutes }", nil, "{ expires_in: 5.minutes }.size && value"

  race.churn "churn, Symbol", 15, :value
  race.churn "churn, document, freeze: true", 100, Values.document, freeze: true
  race.churn "churn, document already frozen, freeze: true", 100, Values.document(freeze: true), freeze: true

  race.row "fetch hit, a key with a boolean", 15, FETCH, keys: Array.new(1024) { [:nav, _1, true] }
  race.row "fetch hit, a Hash key", 6, FETCH, keys: Array.new(1024) { { page: _1, order: "name" } }
  race.record_key(Records.users.first) if Records.available?

  ActiveSupport::Notifications.subscribed(proc {}, "cache_write.active_support") do
    race.row "subscribed to writes: fetch hit", 20, FETCH
  end
  ActiveSupport::Notifications.subscribed(proc { |*| }) do
    race.row "subscribed to all: fetch hit, instrument: :misses", 30, FETCH, instrument: :misses
    race.row "subscribed to all: fetch hit, instrument: false", 30, FETCH, instrument: false
  end

  ActiveSupport::Notifications.subscribe(/\Acache_/) { |_name, _start, _finish, _id, payload| payload[:key] }
  race.row "subscribed: fetch hit", 1.5, FETCH
  race.row "subscribed: fetch miss, evicting", 1.5, FETCH, **full
  race.row "subscribed: read", 1.5, "cache.read(key)", keys: GROUPS.flatten
  race.row "subscribed: exist?", 1.5, "cache.exist?(key)", keys: GROUPS.flatten, &stored
  race.row "subscribed: write", 1.5, "cache.write(key, value)", &stored
  race.row "subscribed: write and delete", 1.5, "cache.write(key, value) && cache.delete(key)", &stored
  race.row "subscribed: increment", 1.5, "cache.increment(key)", &counted
  race.row "subscribed: read_multi, 50 keys", 1.5, "cache.read_multi(*key)", keys: GROUPS, &all_found
  race.row("subscribed: write_multi, 50 keys", 1.5, "cache.write_multi(key)",
           keys: GROUPS.map { _1.index_with(Values::SHORT) }) { |result, _| result.size == 50 }
end
