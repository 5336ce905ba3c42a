# frozen_string_literal: true

require_relative "../support/records"
require_relative "stores"

module Bench
  # One process's calls.
  module Shared
    WRITE = "cache.write(key, value) && value"
    WRITE_NEW_KEY = "cache.write(@written = @written.to_i + 1, value) && value"
    WORK = { "fetch hit, 100-byte String" => [FETCH, 20, 80], "write" => [WRITE, 15],
             "increment" => ["cache.increment(key).positive? && value", 15] }.freeze

    module_function

    def race(stores, code, keys: KEYS, value: Values::SHORT)
      contenders = stores.map { Contender.new(_1, code, keys:, value:) }
      contenders.each { _1.sample(2 * keys.size) { |_, result| Bench.check(result == value, code) } }
      Contender.race(contenders)
    end

    def speed
      report = Report.new("Shared, in ns: #{Bench.ruby}", "Work", "MemoryStore", "FileStore", "Redis", "memcached",
                          "Private", "Shared", "x MemoryStore", "Target", "x best sharer", "Target")
      with_peers do |peers|
        WORK.each do |name, (code, *targets)|
          peers.each(&:clear)
          memory, *sharers, own, ours = with_shared { race([*peers, lookup(:fast_cache_store), _1], code) }
          ratios = [memory, sharers.min].zip(targets).map do |time, aim|
            [time / ours, Report.verdict(aim, time / ours)]
          end
          report.row(name, memory, *sharers, own, ours, *ratios.flatten)
        end
      end
    end

    def documents
      report = Report.new("Shared beside private", "Work", "Private ns", "Shared ns", "Time / private's", "Target")
      values = { "2 kB document" => Values.document, "10 kB of HTML" => Values::HTML }
      values.update("one record" => Records.users.first, "20 records" => Records.users.to_a) if Records.available?
      values.to_a.product([["hit", FETCH], ["write", WRITE]]) do |(name, value), (work, code)|
        own, ours = with_shared { race([lookup(:fast_cache_store), _1], code, keys: KEYS.first(256), value:) }
        target = value.is_a?(String) ? "" : "1.15#{" MISSED" if ours > 1.15 * own}"
        report.row("#{work}, #{name}", own, ours, ours / own, target)
      end
    end

    def large_hits
      report = Report.new("A hit on 400 kB, in ns", "Value", "MemoryStore", "Shared", "x MemoryStore", "Target")
      value = Random.new(1).bytes(200.kilobytes).unpack1("H*")
      { "a page" => [false, 1], "frozen" => [true, 10] }.each do |name, (freeze, target)|
        memory, ours = with_shared(freeze:) { race([lookup(:memory_store), _1], FETCH, keys: KEYS.first(4), value:) }
        report.row(name, memory, ours, memory / ours, Report.verdict(target, memory / ours))
      end
    end

    # The same few keys are hit at every size, so that the CPU's caches are not what is measured.
    def scale
      report = Report.new("A full shared cache, in ns", "Size", "Hit", "Write, evicting", "Slowest write")
      sizes = QUICK ? [1] : [32, 256, 2048]
      with_full(*sizes) do |*stores|
        hits, writes = [FETCH, WRITE_NEW_KEY].map { race(stores, _1) }
        sizes.zip(hits, writes, stores) do |size, hit, write, store|
          report.row("#{size} MB", hit, write, slowest_write(store, writes_to_fill(size) / 4))
        end
      end
    end

    def writes_to_fill(megabytes) = megabytes.megabytes / 150

    def with_full(megabytes, *others)
      with_shared(size: megabytes.megabytes) do |store|
        writes_to_fill(megabytes).times { store.write(-_1, Values::SHORT) }
        others.empty? ? yield(store) : with_full(*others) { |*stores| yield(store, *stores) }
      end
    end

    def slowest_write(store, count)
      1e9 * Array.new(count) { |key| Bench.time { store.write(key + (1 << 40), Values::SHORT) } }.max
    end
  end
end
