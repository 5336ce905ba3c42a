# frozen_string_literal: true

module FastCache
  module Store
    # +single_flight+ among a host's processes, for the one caller in each that Flights lets through.
    class HostFlights
      # The claims that this fiber is inside, by name. Threads and fibers that it starts inherit them.
      ENCLOSING = :fast_cache_claims
      FIRST_PAUSE = 0.0005
      LONGEST_PAUSE = 0.01

      def initialize(table)
        @table = table
      end

      # Returns the value that +look+ comes to find, or else the block's, which runs once this caller
      # has the key to itself or its +wait+ is over.
      def share((key, version), look, wait, &)
        name = "#{key.to_s.b}\0#{version.to_s.b}"
        enclosing = Fiber[ENCLOSING] || {}
        return yield if enclosing.key?(name)

        claim = Native::Claim.new
        Cleanup.ensuring(-> { leave(claim, enclosing) }) do
          claim.open(@table, name)
          Fiber[ENCLOSING] = enclosing.merge(name => claim)
          run_or_wait(claim, enclosing.values, look, wait, &)
        end
      end

      private

      def run_or_wait(claim, held, look, wait)
        pause = FIRST_PAUSE
        last_run = nil
        while true # rubocop:disable Style/InfiniteLoop -- `loop` would swallow the block's StopIteration
          run, blocked = take(claim, held)
          value = look.call
          return value unless Native::MISS.equal?(value)

          wait.failures += 1 if last_run && last_run != run
          break if run.nil? || wait.over? || (blocked && held.any?)

          last_run = run
          sleep(pause = [pause * 2, LONGEST_PAUSE].min)
        end
        held.each { _1.waiting = false }
        yield
      end

      # Waiting is announced before looking, so that of two who close a cycle, at least one sees it.
      def take(claim, held)
        held.each { _1.waiting = true }
        claim.take
      end

      def leave(claim, enclosing)
        claim.close
        enclosing.each_value { _1.waiting = false }
        Fiber[ENCLOSING] = enclosing
      end
    end
  end
end
