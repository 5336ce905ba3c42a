# frozen_string_literal: true

module Bench
  # What a full store adds to a process, and its longest write.
  module Memory
    MIXED = (([10, 100, 100, 500, 2000] * 10) + [50_000]).freeze
    WORDS = Random.new(1).then { |random| Array.new(500) { random.bytes(4).unpack1("H*") } }.freeze

    # Writes four times what fits, with the value sizes of each phase in turn.
    class Filling
      def initialize(phases, threads: 1, compress: false, size: SIZE, times: 4)
        @phases = phases
        @threads = threads
        @options = { compress:, size: }
        @bytes = times * size * (compress ? 2 : 1)
        @random = Random.new(1)
        @number = 0
        @slowest = 0
      end

      # The growth as a multiple of size, the seconds of the longest write, and what the block makes of the store.
      def measure(name)
        @cache = Memory.store(name, **@options)
        phases = @phases.map { |sizes| sizes.map { text(_1) } }
        1000.times { @cache.write("warm", phases.dig(0, 0)) }
        before = Memory.settled_bytes
        @threads == 1 ? phases.each { write(_1, 1) } : take_turns(phases.first)
        [(Memory.settled_bytes - before).fdiv(@options[:size]), @slowest, (yield @cache if block_given?)]
      end

      private

      def text(size) = Array.new((size / 9) + 1) { WORDS.sample(random: @random) }.join(" ")[0, size]

      def write(values, share)
        (share * @bytes / (150 + (values.sum(&:size) / values.size))).to_i.times do
          key = "products/#{@number += 1}/summary"
          # Changed in place, so that MemoryStore cannot share it, and the loop leaves no garbage of its own.
          value = values.sample(random: @random).tap { _1.setbyte(0, @number % 100) }
          @slowest = [@slowest, Bench.time { @cache.write(key, value) }].max
        end
      end

      # The threads live on, as a server's do.
      def take_turns(values)
        done = Thread::Queue.new
        turns = Array.new(@threads) { Thread::Queue.new }
        @pool = turns.map { |turn| Thread.new { done << write(values, 0.25) while turn.pop } }
        turns.each { (_1 << true) && done.pop }
      end
    end

    FILLINGS = {
      "10 B" => [[[10]]], "100 B" => [[[100]]], "2 kB" => [[[2000]]], "mixed" => [[MIXED]],
      "100 B then 2 kB" => [[[100], [2000]]], "2 kB then 100 B" => [[[2000], [100]]],
      "2 to 8 kB, compressed" => [[[2000, 4000, 8000]], { compress: true }],
      "100 B to 4 kB, 16 threads" => [[(1..40).map { 100 * _1 }], { threads: 16 }]
    }.freeze

    module_function

    def growth
      report = Report.new("A #{SIZE / 1.megabyte} MB store, overfilled", "Values", "MemoryStore / size",
                          "fast_cache / size", "Target", "MemoryStore's slowest ms", "Our slowest ms", "Target")
      FILLINGS.each do |label, (phases, options)|
        (peer, peer_pause), (ours, pause) = STORES.map do |name|
          Bench.isolated { Filling.new(phases, **options.to_h).measure(name) }
        end
        report.row(label, peer, ours, "1.15#{" MISSED" if ours > 1.15}", 1000 * peer_pause, 1000 * pause,
                   "1/25#{" MISSED" if pause > peer_pause / 25}")
      end
    end

    def large
      size = 16 * SIZE
      growth, pause, (count, seconds, extra) = Bench.isolated do
        Filling.new([[10]], size:, times: 2).measure(:fast_cache_store) { [entries(_1), *usage_cost(_1)] }
      end
      Report.new("A #{size / 1.megabyte} MB store", "Entries", "Growth / size", "Slowest write ms", "usage(depth: 2) s",
                 "Its extra MB").row(Report.cell(count), growth, 1000 * pause, seconds, extra.fdiv(1.megabyte))
    end

    # Each key has a prefix of its own.
    def usage_cost(cache)
      peak = lambda {
        File.exist?("/proc/self/status") ? 1024 * File.read("/proc/self/status")[/VmHWM:\s*(\d+)/, 1].to_i : 0
      }
      before = peak.call
      [Bench.time { Bench.check(cache.usage(depth: 2)[:prefixes].size == 10, "usage") }, peak.call - before]
    end
  end
end
