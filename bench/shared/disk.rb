# frozen_string_literal: true

require_relative "stores"

module Bench
  # What a full cache on disk gives the system to write back, and how long its scans take.
  module Shared
    ROW = ("x" * 2000).freeze
    ROWS, CALLS = QUICK ? [2400, 50] : [150_000, 3000]

    module_function

    def dirtied(path)
      written = -> { Integer(File.read("/proc/self/io")[/^write_bytes: (\d+)/, 1]) }
      File.open(path, &:fsync)
      before = written.call
      yield
      (written.call - before).fdiv(1.megabyte)
    end

    def disk
      report = Report.new("Dirtied in a full cache that has all been read", "Work", "MB", "For each byte", "Target")
      random = Random.new(1)
      { "rewrites" => -> { _1.write(random.rand(ROWS), ROW) }, "reads" => -> { _1.read(random.rand(ROWS)) },
        "new keys" => -> { _1.write(ROWS + random.rand(1 << 40), ROW) } }.each do |name, call|
        megabytes = with_all_read { |store| dirtied(store.options[:shared]) { CALLS.times { call.call(store) } } }
        report.row("#{CALLS} #{name}", megabytes, megabytes.megabytes / (CALLS * ROW.size),
                   "60#{" MISSED" if megabytes > 60}")
      end
    end

    def with_all_read
      with_shared(size: (QUICK ? 4 : 256).megabytes) do |store|
        ROWS.times { store.write(_1, ROW) }
        ROWS.times { store.read(_1) }
        yield store
      end
    end

    def scans
      report = Report.new("Scans of a full cache", "Call", "Seconds", "Another thread's longest pause, ms", "Target")
      size = QUICK ? 4.megabytes : 2560.megabytes
      with_shared(size:, namespace: "app") do |store|
        (size / 1000).times { store.write(_1, ROW[0, 1000]) }
        { "usage" => -> { store.usage }, "delete_matched" => -> { store.delete_matched(/none/) },
          "resize" => -> { lookup(:fast_cache_store, shared: store.options[:shared], size: size + 4096).close },
          "moving to the resized file" => -> { store.read(0) }, "clear" => -> { store.clear } }.each do |name, call|
          seconds, pause = with_longest_pause { Bench.time(&call) }
          report.row(name, seconds, pause, name.include?("resize") ? "" : "10#{" MISSED" if pause > 10}")
        end
      end
    end

    def with_longest_pause(&)
      worker = Thread.new(&)
      longest = 0
      longest = [longest, Bench.time { sleep 0.001 }].max while worker.alive?
      [worker.value, 1000 * longest]
    end
  end
end
