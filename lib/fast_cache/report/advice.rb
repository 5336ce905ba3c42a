# frozen_string_literal: true

module FastCache
  class Report
    # One sentence on +size+.
    class Advice
      # What a doubling must add to the hit rate to be worth its memory, and what a halving may take away.
      WORTH_DOUBLING = 0.02
      NEGLIGIBLE = 0.005
      ENOUGH_READS = 200
      # A cache that has evicted nothing, and hits less than this, is still filling.
      WARM = 0.5
      # The curve is an estimate, so a smaller size must have this much to spare.
      MARGIN = 1.25

      def self.percent(rate) = format("%.1f%%", 100 * rate)

      # +stats+ and +usage+ are of one table.
      def initialize(stats, usage, settings)
        @stats = stats
        @live_bytes = [stats[:bytes] - usage.fetch(:expired_bytes, 0), 0].max
        @largest = usage[:largest]&.first&.fetch(:bytes) || 0
        @rates = usage[:hit_rate_by_size] || {}
        @settings = settings
      end

      def to_s
        return "Raise size: values are being refused, since one may take at most #{shown(most(size))}." if refusing?
        return "Nothing has been read yet, so it is too early to judge size." if reads.zero?
        return "There has been too little traffic to judge size." if reads < ENOUGH_READS || filling?
        return "max_entries is what evicts, so raise that before size." if limited_by_entries?

        @rates.key?(size) ? from_curve : from_evictions
      end

      private

      def size = @stats[:max_bytes]
      def reads = @stats[:hits] + @stats[:misses]
      def evicting? = @stats[:evictions].positive?
      def refusing? = @stats[:refusals].positive?
      def filling? = !evicting? && @stats[:hit_rate] < WARM && @stats[:expirations].zero?
      def limited_by_entries? = @settings[:max_entries]&.then { evicting? && @stats[:entries] >= _1 }
      def most(bytes) = @settings[:shared] ? bytes / 8 : bytes
      def allowed?(bytes) = !@settings[:shared] || Config::SharedFile.sizes(@settings[:profile]).cover?(bytes)

      def from_evictions
        return "Entries are being evicted: set profile: true to learn what a larger size would gain." if evicting?

        "Nothing has been evicted, and live entries take #{shown(@live_bytes)}: a larger size would not help."
      end

      def from_curve
        if larger
          "Raise size to #{shown(larger)}: the hit rate should go from #{rate(size)} to #{rate(larger)}."
        elsif smaller
          "You could lower size to #{shown(smaller)}: so far, the hit rate would have been #{rate(smaller)}."
        else
          "Keep size at #{shown(size)}: less could lower the hit rate of #{rate(size)}, and more would add little."
        end
      end

      def larger
        worthwhile = @rates.keys.each_cons(2).select { |half, whole| @rates[whole] - @rates[half] >= WORTH_DOUBLING }
        worthwhile.map(&:last).select { _1 > size && allowed?(_1) }.max if evicting?
      end

      # It must take the largest entry, and either hold all that is live or do as well as half of it would.
      def smaller
        @rates.keys.find do |bytes|
          bytes < size && allowed?(bytes) && most(bytes) >= @largest * MARGIN && loses_nothing?(bytes) &&
            (bytes >= @live_bytes * MARGIN || loses_nothing?(bytes / 2))
        end
      end

      def loses_nothing?(bytes) = @rates.key?(bytes) && @rates[size] - @rates[bytes] <= NEGLIGIBLE
      def shown(bytes) = Config::Units.size(bytes)
      def rate(bytes) = Advice.percent(@rates[bytes])
    end
  end
end
