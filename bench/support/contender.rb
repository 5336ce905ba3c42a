# frozen_string_literal: true

require_relative "bench"

module Bench
  # One cache running one line of Ruby, which sees `cache`, `key` and `value`. The line is compiled
  # into a loop of its own, so that no block call or shared call site is timed with it.
  class Contender
    SLICE = QUICK ? 0.002 : 0.03
    ROUNDS = QUICK ? 1 : 31
    BATCH = 256

    # The median nanoseconds per call of each contender, taking turns.
    def self.race(contenders)
      contenders.each(&:slice)
      Array.new(ROUNDS) { contenders.map(&:slice) }.transpose.map { Bench.median(_1) }
    end

    # The same over whole passes through the keys.
    def self.race_passes(contenders, rounds: QUICK ? 1 : 7)
      Array.new(rounds) { contenders.map(&:pass) }.transpose.map { Bench.median(_1) }
    end

    def initialize(cache, code, keys:, value:)
      @cache = cache
      @keys = keys
      @value = value
      @position = 0
      singleton_class.class_eval <<~RUBY, __FILE__, __LINE__ + 1
        def run(count)
          cache, keys, value, position = @cache, @keys, @value, @position
          while (count -= 1) >= 0
            key = keys[position]
            position = 0 if (position += 1) == keys.size
            result = #{code}
          end
          @position = position
          result
        end
      RUBY
    end

    def key_count = @keys.size

    # Yields each of the next keys with its result.
    def sample(count)
      count.times { yield @keys[@position], run(1) }
    end

    def slice
      GC.start(full_mark: false)
      calls = 0
      start = Bench.now
      until (elapsed = Bench.now - start) >= SLICE && calls.positive?
        batch = calls.clamp(1, BATCH) # A call that reaches a remote may take a good part of a slice.
        run(batch)
        calls += batch
      end
      elapsed * 1e9 / calls
    end

    # Nanoseconds per call over one pass through the keys, from an empty cache.
    def pass
      100.times { run(BATCH) }
      @cache.clear
      @position = 0
      batches = @keys.size / BATCH
      GC.start
      Bench.time { batches.times { run(BATCH) } } * 1e9 / (batches * BATCH)
    end
  end
end
