# frozen_string_literal: true

module Bench
  # Garbage collection and lookups, as the number of entries grows.
  module Memory
    ENTRIES = QUICK ? 5000 : 1_000_000

    module_function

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
end
