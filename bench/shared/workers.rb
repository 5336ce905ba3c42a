# frozen_string_literal: true

require_relative "speed"

module Bench
  # Several processes on one cache.
  module Shared
    module_function

    def in_processes(count) = Array.new(count) { |number| Thread.new { Bench.isolated { yield number } } }.map(&:value)

    def calls_a_second(store, code, processes)
      start = Bench.now + (QUICK ? 0.01 : 0.2)
      in_processes(processes) do
        contender = Contender.new(store, code, keys: KEYS.shuffle, value: Values::SHORT)
        contender.run(256) while Bench.now < start
        1e9 / Bench.median(Array.new(QUICK ? 1 : 15) { contender.slice })
      end.sum
    end

    # Two that share nothing show what the machine allows.
    def together
      report = Report.new("Calls a second", "Work", "One process", "Two", "Two / one", "Target", "Two private / one")
      { "reading" => [FETCH, 1.7], "writing" => [WRITE, 1] }.each do |name, (code, target)|
        one, two, alone, apart = with_shared do |store|
          runs = [store, lookup(:fast_cache_store)].product([1, 2])
          Array.new(QUICK ? 1 : 5) { runs.map { calls_a_second(_1, code, _2) } }.transpose.map { Bench.median(_1) }
        end
        report.row(name, one, two, two / one, Report.verdict(target, two / one), apart / alone)
      end
    end

    # Each worker does a little work between its writes, as an app's does.
    def latencies(store, finish)
      [].tap do |times|
        while (started = Bench.now) < finish
          store.write(KEYS.sample, Values::SHORT) or raise "a write failed"
          times << (Bench.now - started)
          sleep 0.0002
        end
      end
    end

    def tail
      report = Report.new("A small write among 16 workers, in µs", "Beside", "Median", "99th percentile", "99.9th")
      { "nothing" => 0, "a process that writes 20 MB values without a pause" => 1 }.each do |name, writers|
        times = with_shared(size: (QUICK ? 16 : 256).megabytes) { latencies_beside(writers, _1).flatten.sort }
        report.row(name, *[0.5, 0.99, 0.999].map { 1e6 * times[_1 * times.size] })
      end
    end

    def latencies_beside(writers, store)
      (store.stats[:max_bytes] / 1000).times { store.write("old/#{_1}", "x" * 1000) }
      large = Random.bytes((QUICK ? 1 : 20).megabytes)
      finish = Bench.now + (QUICK ? 0.2 : 10)
      in_processes(16 + writers) do |number|
        next latencies(store, finish) if number < 16

        store.write("large/#{rand(20)}", large) or raise "a write failed" while Bench.now < finish
        []
      end
    end

    def proportional_bytes = 1024 * File.read("/proc/self/smaps_rollup")[/^Pss:\s*(\d+)/, 1].to_i

    def memory
      return unless File.exist?("/proc/self/smaps_rollup")

      size = (QUICK ? 4 : 256).megabytes
      report = Report.new("Four workers with a full cache, beyond the same with 64 kB", "Store", "PSS / size", "Target")
      full, bare = [size, 64.kilobytes].map { |bytes| with_shared(size: bytes) { memory_of_workers(_1, size / 1000) } }
      report.row("shared", (full - bare).fdiv(size), "1.1#{" MISSED" if full - bare > 1.1 * size}")
      full, bare = [size, 64.kilobytes].map { memory_of_workers(lookup(:fast_cache_store, size: _1), size / 1000) }
      report.row("private", (full - bare).fdiv(size), "")
    end

    def memory_of_workers(store, count)
      with_shared(size: 1.megabyte) do |meeting|
        in_processes(4) do
          count.times { |key| Bench.check(store.fetch(key) { key.to_s.ljust(1500) }.to_i == key, "a worker's read") }
          GC.start
          meet(meeting, :filled)
          proportional_bytes.tap { meet(meeting, :measured) }
        end.sum
      end
    end

    def meet(store, name)
      store.increment(name)
      sleep 0.01 until store.read(name) == 4
    end
  end
end
