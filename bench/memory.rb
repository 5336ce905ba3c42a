# frozen_string_literal: true

# Memory, garbage collection and scale. Each measurement has a process of its own.

require "active_support/cache/fast_cache_store"
require "active_support/all"
require_relative "support/contender"

module Bench
  module Memory
    STORES = %i[memory_store fast_cache_store].freeze
    SIZE = QUICK ? 1.megabyte : 64.megabytes
    ENTRIES = QUICK ? 5000 : 1_000_000
    MIXED = (([10, 100, 100, 500, 2000] * 10) + [50_000]).freeze
    # The value sizes of each phase.
    VALUE_SIZES = { "10 B" => [[10]], "100 B" => [[100]], "2 kB" => [[2000]], "mixed" => [MIXED],
                    "100 B then 2 kB" => [[100], [2000]], "2 kB then 100 B" => [[2000], [100]] }.freeze

    module_function

    def store(name, **) = ActiveSupport::Cache.lookup_store(name, expires_in: 1.hour, **)

    def entries(store) = Integer(store.inspect[/entries=(\d+)/, 1])

    # Writes four times what fits, and yields each write's seconds.
    def overfill(store, sizes)
      random = Random.new(1)
      values = sizes.map { "x" * _1 }
      (4 * SIZE / (150 + (sizes.sum / sizes.size))).times do |number|
        key = "products/#{number}/summary"
        value = values.sample(random:).dup.tap { _1.setbyte(0, number % 100) }
        yield Bench.time { store.write(key, value) }
      end
    end

    def fill_and_measure(name, phases)
      cache = store(name, size: SIZE)
      before = GC.start || Bench.resident_bytes
      slowest = most = 0
      phases.each do |sizes|
        overfill(cache, sizes) do |seconds|
          slowest = seconds if seconds > slowest && most.positive?
          most = [most, entries(cache)].max if rand(1000).zero? && (most.positive? || full?(cache))
        end
      end
      [(GC.start || Bench.resident_bytes) - before, most, slowest]
    end

    def full?(store) = Integer(store.inspect[/size=(\d+)/, 1]) > 0.98 * SIZE

    def growth
      report = Report.new("A #{SIZE / 1.megabyte} MB store, overfilled", "Values, store", "Growth / size", "Target",
                          "Most entries", "Slowest write ms")
      VALUE_SIZES.each do |label, phases|
        STORES.each do |name|
          bytes, most, slowest = Bench.isolated { fill_and_measure(name, phases) }
          growth = bytes.fdiv(SIZE)
          verdict = "1.25#{" MISSED" if growth > 1.25}" if name == :fast_cache_store
          report.row("#{label}, #{name}", growth, verdict, most, 1000 * slowest)
        end
      end
    end

    def gc_times(cache, count)
      count.times { cache.write("key-#{_1}", ["value #{_1}"]) }
      Bench.check(entries(cache) == count, "the store is not full")
      time_collections(cache)
    end

    # What Ruby itself spends on a heap of that many old objects.
    def control_gc_times
      @kept = Array.new(ENTRIES) { ["value #{_1}"] }
      time_collections(store(:fast_cache_store))
    end

    # Between collections the store takes a write, so that a write barrier has work to do.
    def time_collections(cache)
      4.times { GC.start }
      [true, false].map do |full_mark|
        1000 * Bench.median(Array.new(9) { cache.write("key-0", [+"young"]) && Bench.time { GC.start(full_mark:) } })
      end
    end

    def gc
      report = Report.new("Garbage collection with #{Report.cell(ENTRIES)} entries", "Store", "Major ms", "Minor ms")
      report.row("empty", *Bench.isolated { gc_times(store(:fast_cache_store), 0) })
      report.row("MemoryStore", *Bench.isolated { gc_times(store(:memory_store, size: 1.terabyte), ENTRIES) })
      { "copied" => {}, "freeze: true" => { freeze: true }, "coder: nil" => { coder: nil } }.each do |label, mode|
        report.row(label, *Bench.isolated { gc_times(store(:fast_cache_store, size: 1.terabyte, **mode), ENTRIES) })
      end
      report.row("the same values in an Array, with no cache", *Bench.isolated { control_gc_times })
    end

    def scale_times(count)
      cache = store(:fast_cache_store, size: 1.terabyte, max_entries: count)
      count.times { cache.write(_1, 1) }
      work = [["cache.read(key)", [*0...1000]], ["cache.read(key)", Array.new(ENTRIES) { rand(count) }],
              ["cache.write(@next = (@next || value) + 1, 1) && 1", [0]]]
      work.map do |code, keys|
        contender = Contender.new(cache, code, keys:, value: count)
        contender.sample(10) { |_, result| Bench.check(result == 1, code) }
        Contender.race([contender]).first
      end
    end

    def scale
      report = Report.new("Scale", "Entries", "Hot hit ns", "Random hit ns", "Evicting write ns")
      [ENTRIES / 10, ENTRIES, ENTRIES * 10].each do |count|
        report.row(Report.cell(count), *Bench.isolated { scale_times(count) })
      end
    end
  end

  %i[growth gc scale].grep(ONLY).each { Memory.public_send(_1) }
end
