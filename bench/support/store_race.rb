# frozen_string_literal: true

require "active_support/cache/fast_cache_store"
require "active_support/all"
require_relative "contender"
require_relative "values"

module Bench
  KEYS = Array.new(1024) { "products/#{_1}/summary" }
  MANY_KEYS = Array.new(Bench::QUICK ? 2048 : 65_536) { "products/#{_1}/summary" }
  GROUPS = KEYS.each_slice(50).to_a[0..-2]
  RANDOM_KEYS = Random.new(1).then { |random| Array.new(QUICK ? 5000 : 1_000_000) { random.rand(2000) } }
  TTL = 5.minutes
  FETCH = "cache.fetch(key) { value }"

  class StoreRace
    def initialize(title)
      @report = Report.new("#{title}: #{Bench.ruby}, Rails #{ActiveSupport.version}",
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
      contenders = stores.map { Contender.new(_1, FETCH, **options) }.each { verify(_1, name, Values::SHORT) }
      report(name, 6, *Contender.race(contenders))
    end

    private

    # +peer+ has options for MemoryStore alone.
    def stores(peer: {}, **options)
      @stores = { memory_store: peer, fast_cache_store: {} }.map do |name, own|
        ActiveSupport::Cache.lookup_store(name, expires_in: 1.hour, **options, **own)
      end
    end

    def verify(contender, name, value)
      contender.sample(2 * contender.key_count.clamp(..KEYS.size * 20)) do |key, result|
        Bench.check(block_given? ? yield(result, key) : result == value, name)
      end
    end

    def report(name, target, peer, ours)
      @report.row(name, peer, ours, peer / ours, Report.verdict(target, peer / ours))
    end
  end
end
