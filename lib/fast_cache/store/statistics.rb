# frozen_string_literal: true

module FastCache
  module Store
    # What a store tells about itself.
    module Statistics
      # This process's figures, which cost no scan.
      # @return [Hash] +:hits+, +:misses+, +:hit_rate+, +:writes+, +:evictions+, +:expirations+,
      #   +:entries+, +:bytes+, +:max_bytes+ and +:general_calls+. With a remote, also +:local_hits+,
      #   +:remote_hits+, +:invalidations+, +:listener+, +:listener_error+, and the remote's own
      #   figures under String keys
      def stats
        @table.stats.merge!(@tier.stats)
      end

      # Sets the running totals in {#stats} to zero.
      # @return [self]
      def reset_stats
        @table.reset_stats
        @tier.reset_stats
        self
      end

      # Why ordinary calls run Rails' code instead of the fast path.
      # @return [Array<String>] a sentence for each cause, with its place and its remedy; empty if there is none
      def explain
        Native.reconsider
        @gate.causes(@native.takes_defaults?(options)).map(&:to_s).uniq
      end

      # What fills this process's memory. It visits every entry, so it is for the console.
      # @param depth [Integer] the segments in a prefix, after the namespace; each ends in "/" or ":"
      # @param limit [Integer] the most rows in each list
      # @return [Hash] +:prefixes+ (+:prefix+, +:entries+, +:bytes+) and +:largest+ (+:key+, +:bytes+), largest first
      def usage(depth: 1, limit: 10)
        namespace = namespace_key("", options.dup)
        prefixes, largest = @table.usage(namespace, Limit.count(:depth, depth), Limit.count(:limit, limit))
        { prefixes: prefixes.map { |prefix, entries, bytes| { prefix:, entries:, bytes: } },
          largest: largest.map { |key, _, bytes| { key:, bytes: } } }
      end

      # @return [String] the number and size of the entries, and never their keys or values
      def inspect
        entries, bytes = @table&.stats&.values_at(:entries, :bytes)
        "#<#{self.class.name} entries=#{entries}, size=#{bytes}, options=#{@options.inspect}>"
      end
    end
  end
end
