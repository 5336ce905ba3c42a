# frozen_string_literal: true

module FastCache
  module SingleFlight
    # Waiting among a host's processes, for the one caller in each that Flights lets through.
    class Host
      # The claims that this fiber is inside, by name. Threads and fibers that it starts inherit them.
      ENCLOSING = :fast_cache_claims
      FIRST_PAUSE = 0.0005
      LONGEST_PAUSE = 0.01

      def initialize(table)
        @table = table
      end

      # Waits for as long as +is_worth_it+ says, if there is one, then yields :claimed while this caller has the
      # flight to itself, :deadlocked if it never could, or :over if the run that it waited for has ended.
      def claim((number, version), _lease, is_worth_it)
        name = "#{number}\0#{version.to_s.b}"
        enclosing = Fiber[ENCLOSING] || {}
        return yield :deadlocked if enclosing.key?(name)

        claim = Native::Claim.new
        Cleanup.ensuring(-> { leave(claim, enclosing) }) do
          claim.open(@table, name)
          Fiber[ENCLOSING] = enclosing.merge(name => claim)
          standing = await(claim, enclosing.values, is_worth_it)
          enclosing.each_value { _1.waiting = false }
          yield standing
        end
      end

      private

      # Waiting is announced before looking, so that of two who close a cycle, at least one sees it.
      def await(claim, held, is_worth_it)
        pause = FIRST_PAUSE
        awaited = nil
        loop do
          held.each { _1.waiting = true }
          run, blocked = claim.take
          return :over if is_worth_it && !is_worth_it.call
          return :claimed if run.nil?
          return :over if !is_worth_it || (awaited ||= run) != run
          return :deadlocked if blocked && held.any?

          sleep(pause = [pause * 2, LONGEST_PAUSE].min)
        end
      end

      def leave(claim, enclosing)
        claim.close
        enclosing.each_value { _1.waiting = false }
        Fiber[ENCLOSING] = enclosing
      end
    end
  end
end
