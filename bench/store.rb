# frozen_string_literal: true

# The store's public methods beside MemoryStore's, with a default TTL.

require "active_support/cache/fast_cache_store"
require "active_support/all"
require_relative "support/contender"
require_relative "support/values"

module Bench
  KEYS = Array.new(1024) { "products/#{_1}/summary" }
  MANY_KEYS = Array.new(Bench::QUICK ? 2048 : 65_536) { "products/#{_1}/summary" }
  GROUPS = KEYS.each_slice(50).to_a[0..-2]
  RANDOM_KEYS = Random.new(1).then { |random| Array.new(QUICK ? 5000 : 1_000_000) { random.rand(2000) } }
  TTL = 5.minutes
  FETCH = "cache.fetch(key) { value }"

  class StoreRace
    def initialize
      @report = Report.new("Store: #{Bench.ruby}, Rails #{ActiveSupport.version}",
                           "Work", "MemoryStore ns", "fast_cache ns", "Times faster", "Target")
    end

    # The block says whether a result is right. By default it must be the value.
    def row(name, target, code, keys: KEYS, value: Values::SHORT, **options, &right)
      return unless name.match?(ONLY)

      contenders = stores(**options).map { Contender.new(_1, code, keys:, value:) }
      @stores.each { _1.write_multi(KEYS.index_with(value)) } if code.start_with?("cache.read", "cache.exist")
      contenders.each { verify(_1, name, value, &right) }
      times = Contender.race(contenders)
      contenders.each { verify(_1, name, value, &right) }
      report(name, target, *times)
    end

    # MemoryStore has no entry limit, so it is given the bytes that 1,000 of these entries take.
    def churn(name, target, value, **options)
      return unless name.match?(ONLY)

      probe = ActiveSupport::Cache::MemoryStore.new.tap { _1.write(1000, value) }
      peer = stores(size: 1000 * Integer(probe.inspect[/size=(\d+)/, 1])).first
      contenders = [peer, stores(max_entries: 1000, **options).last].map do |store|
        Contender.new(store, FETCH, keys: RANDOM_KEYS, value:).tap { verify(_1, name, value) }
      end
      report(name, target, *Contender.race_passes(contenders, rounds: 1))
    end

    # The second row has, in MemoryStore's column, only the two calls that any store must make on the record.
    def record_key(record)
      name = "fetch hit, [record, :name] as the key"
      return unless name.match?(ONLY)

      options = { keys: [[record, :name]], value: Values::SHORT }
      floor = Contender.new(nil, "key[0].cache_key && key[0].cache_version && value", **options)
      contenders = [floor, *stores.map { Contender.new(_1, FETCH, **options) }].each { verify(_1, name, Values::SHORT) }
      own, peer, ours = Contender.race(contenders)
      report(name, nil, peer, ours)
      report("the same, beside only cache_key and cache_version", 0.87, own, ours)
    end

    private

    def stores(**options)
      @stores = %i[memory_store fast_cache_store].map do |name|
        ActiveSupport::Cache.lookup_store(name, expires_in: 1.hour, **options)
      end
    end

    def verify(contender, name, value)
      contender.sample(2 * KEYS.size) do |key, result|
        Bench.check(block_given? ? yield(result, key) : result == value, name)
      end
    end

    def report(name, target, peer, ours)
      @report.row(name, peer, ours, peer / ours, Report.verdict(target, peer / ours))
    end
  end

  race = StoreRace.new
  all_found = ->(found, keys) { found.keys == keys && found.values.all?(Values::SHORT) }
  stored = ->(result, _) { result == true }
  counted = ->(count, _) { count.positive? }
  # Too small for the keys to come round again, so every call misses and evicts.
  full = { keys: MANY_KEYS, size: QUICK ? 100.kilobytes : 1.megabyte }

  race.row "fetch hit, 100-byte String", 25, FETCH
  race.row "fetch hit, expires_in: 5.minutes", 15, "cache.fetch(key, expires_in: 5.minutes) { value }"
  race.row "fetch hit, expires_in: a constant Duration", 15, "cache.fetch(key, expires_in: Bench::TTL) { value }"
  race.row "fetch hit, namespace", 15, FETCH, namespace: "app"
  race.row "fetch hit, Array key", 15, FETCH, keys: Array.new(1024) { [:products, _1, "summary"] }
  race.row "fetch hit, 10 kB of HTML", 10, FETCH, value: Values::HTML
  race.row "write", 15, "cache.write(key, value)", &stored
  race.row "write, evicting", 15, "cache.write(key, value)", **full, &stored
  race.row "fetch miss, evicting", 15, FETCH, **full
  race.row "increment", 20, "cache.increment(key)", &counted
  race.row "read_multi, 50 keys", 10, "cache.read_multi(*key)", keys: GROUPS, &all_found
  race.row "fetch_multi, 50 keys", 10, "cache.fetch_multi(*key) { value }", keys: GROUPS, &all_found
  race.row "fetch hit, 2 kB document", 4, FETCH, value: Values.document
  race.row "fetch hit, 2 kB document, freeze: true", 100, FETCH, value: Values.document, freeze: true
  Values.record&.then { race.row "fetch hit, Active Record object", 1.1, FETCH, value: _1 }

  race.row "no cache call: only { expires_in: 5.minutes }", nil, "{ expires_in: 5.minutes }.size && value"

  race.churn "churn, Symbol", 15, :value
  race.churn "churn, document, freeze: true", 100, Values.document, freeze: true
  race.churn "churn, document already frozen, freeze: true", 100, Values.document(freeze: true), freeze: true

  race.row "fetch hit, a key with a boolean", 15, FETCH, keys: Array.new(1024) { [:nav, _1, true] }
  race.row "fetch hit, a Hash key", 6, FETCH, keys: Array.new(1024) { { page: _1, order: "name" } }
  Values.record&.then { race.record_key(_1) }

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
