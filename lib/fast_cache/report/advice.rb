# frozen_string_literal: true

module FastCache
  class Report
    # One sentence on +size+.
    class Advice
      # What a doubling must add to the hit rate to be worth its memory, and what a halving may take away.
      WORTH_DOUBLING = 0.02
      NEGLIGIBLE = 0.005

      def self.percent(rate) = format("%.1f%%", 100 * rate)

      def initialize(stats, usage, max_entries)
        @stats = stats
        @live_bytes = [stats[:bytes] - usage[:expired_bytes], 0].max
        @rates = usage[:hit_rate_by_size] || {}
        @max_entries = max_entries
      end

      def to_s
        return "Nothing has been read yet, so it is too early to judge size." if (@stats[:hits] + @stats[:misses]).zero?
        return "max_entries is what evicts, so raise that before size." if limited_by_entries?

        @rates.key?(size) ? from_curve : from_evictions
      end

      private

      def size = @stats[:max_bytes]

      def limited_by_entries? = @max_entries && @stats[:evictions].positive? && @stats[:entries] >= @max_entries

      def from_evictions
        return "Entries are being evicted: set profile: true to learn what a larger size would gain." if evicting?

        "Nothing has been evicted, and live entries take #{shown(@live_bytes)}: a larger size would not help."
      end

      def evicting? = @stats[:evictions].positive?

      def from_curve
        if larger
          "Raise size to #{shown(larger)}: the hit rate should go from #{rate(size)} to #{rate(larger)}."
        elsif smaller
          "You could lower size to #{shown(smaller)}: so far, the hit rate would have been #{rate(smaller)}."
        else
          "Keep size at #{shown(size)}: less would lower the hit rate of #{rate(size)}, and more would add little."
        end
      end

      def larger
        worthwhile = @rates.keys.each_cons(2).select { |half, whole| @rates[whole] - @rates[half] >= WORTH_DOUBLING }
        worthwhile.map(&:last).select { _1 > size }.max if evicting?
      end

      def smaller = @rates.keys.find { _1 < size && @rates[size] - @rates[_1] <= NEGLIGIBLE }

      def shown(bytes) = Config::Units.size(bytes)

      def rate(bytes) = Advice.percent(@rates[bytes])
    end
  end
end
