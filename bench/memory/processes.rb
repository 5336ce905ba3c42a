# frozen_string_literal: true

require_relative "../../examples/shop_server"

module Bench
  # Memory in a server's processes.
  module Memory
    FORM = { "content-type" => "application/x-www-form-urlencoded" }.freeze

    module_function

    def private_bytes = 1024 * File.read("/proc/self/smaps_rollup")[/Private_Dirty:\s*(\d+)/, 1].to_i

    # What a forked worker stops sharing by reading every entry once.
    def unshared_by_reading(name, length, reads_per_gc)
      cache = store(name, size: 2 * SIZE)
      count = (0.8 * SIZE / (length + 200)).to_i
      count.times { cache.write("key-#{_1}", _1.to_s.ljust(length)) }
      GC.start
      Bench.isolated do
        before = private_bytes
        count.times do |number|
          Bench.check(cache.read("key-#{number}").to_i == number, "a read in the worker")
          GC.start(full_mark: false) if reads_per_gc && (number % reads_per_gc).zero?
        end
        GC.start || (private_bytes - before).fdiv(1.megabyte)
      end
    end

    def forked
      return unless File.exist?("/proc/self/smaps_rollup")

      report = Report.new("A store filled before a fork, then read by a worker", "Values", "MemoryStore MB",
                          "fast_cache MB", "Target")
      # Without the collections, the copies that the worker has read and dropped count too.
      [[100], [500], [2000], [2000, 500]].each do |length, reads_per_gc|
        peer, ours = STORES.map { |name| Bench.isolated { unshared_by_reading(name, length, reads_per_gc) } }
        report.row("#{Report.cell(length)} B#{", with a GC every #{reads_per_gc} reads" if reads_per_gc}", peer, ours,
                   "MemoryStore's#{" MISSED" if ours > peer}")
      end
    end

    # The process's size once its cache has been written twice over.
    def size_after_traffic(name, size)
      ShopServer.run(env: { "CACHE_STORE" => name.to_s, "CACHE_SIZE" => size.to_s }, threads: 5) do |server|
        count = 2 * SIZE / 5 / 20_000
        Array.new(5) { |client| Thread.new { server.connect { write_notes(_1, client, count) } } }.each(&:join)
        Bench.resident_bytes(server.pid)
      end
    end

    def write_notes(http, client, count)
      count.times { http.patch("/notes/#{client}-#{_1}", "text=#{"n" * rand(10_000..30_000)}", FORM).value }
    end

    def puma
      report = Report.new("The example app under Puma with 5 threads, beyond the same with a 100 kB cache", "Store",
                          "Growth / size")
      STORES.each { report.row(_1.to_s, (size_after_traffic(_1, SIZE) - size_after_traffic(_1, 100_000)).fdiv(SIZE)) }
    end
  end
end
