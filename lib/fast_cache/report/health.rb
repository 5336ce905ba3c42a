# frozen_string_literal: true

module FastCache
  class Report
    # What is wrong, a sentence for each thing.
    class Health
      DEAF = %i[connecting late].freeze

      def initialize(sample)
        @sample = sample
      end

      # What keeps the cache from working now.
      def troubles
        deaf = @sample.listeners.find { DEAF.include?(_1) } if @sample.troubles.empty?
        [*@sample.troubles, *("The listener is #{deaf}, so reads go to Redis until it is listening." if deaf)]
      end

      # What has gone wrong since the totals began.
      def incidents
        refusals, stalls, failures = @sample.counters.values_at(:refusals, :stalls, :refresh_failures).map(&:to_i)
        [("Values too large to hold: #{refusals}. The log has the first one's key." if refusals.positive?),
         ("Writes that stalled, as when a process has no file to use: #{stalls}." if stalls.positive?),
         ("Refreshes that failed: #{failures}. The error reporter has their errors." if failures.positive?)].compact
      end

      def lines = (troubles + incidents).then { _1.empty? ? ["All is well."] : _1 }
    end
  end
end
