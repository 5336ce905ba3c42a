# frozen_string_literal: true

require_relative "../report"

module FastCache
  module Store
    # What a store tells about itself.
    module Insight
      # This process's figures, or the host's if the cache is shared. They cost no scan.
      # @return [Hash] +:hits+, +:misses+, +:hit_rate+, +:writes+, +:evictions+, +:expirations+,
      #   +:entries+, +:bytes+, +:max_bytes+, +:general_calls+, +:refusals+, +:stale_hits+, +:refreshes+ and
      #   +:refresh_failures+. If shared, also +:members+ and +:stalls+. With a remote, also +:local_hits+,
      #   +:remote_hits+, +:invalidations+, +:listener+, +:listener_error+, and its own figures under String keys
      def stats
        @backend.stats.merge!(@backend.remote&.stats || {})
      end

      # Sets the running totals in {#stats} to zero.
      # @return [self]
      def reset_stats
        @stats.resetting { @table.reset_stats }
        @guard.forget_unusual_calls
        self
      end

      # What is wrong with the remote or the shared file, and why ordinary calls are kept off the fast path.
      # @return [Array<String>] a sentence for each cause, with its place and its remedy; empty if there is none
      def explain
        [*@stats.own.troubles, *slowing_causes]
      end

      # What fills the cache. It visits every entry, so it is for a console or an admin page.
      # @param depth [Integer] the segments in a prefix, after the namespace; each ends in "/" or ":"
      # @param limit [Integer] the most rows in each list
      # @return [Hash] +:prefixes+ (+:prefix+, +:entries+, +:bytes+) and +:largest+ (+:key+, +:bytes+), largest
      #   first, and +:expired_bytes+. With +profile: true+, also +:hit_rate_by_size+, +:hottest+ (+:key+, +:hits+,
      #   +:misses+), and each prefix's +:hits+ and +:misses+
      def usage(depth: 1, limit: 10)
        scope = [namespace_key("", options.dup), Config::Setting.count(:depth, depth)]
        limit = Config::Setting.count(:limit, limit)
        prefixes, largest, expired_bytes = @table.usage(*scope, limit)
        usage = { prefixes: prefixes.map { |prefix, entries, bytes| { prefix:, entries:, bytes: } },
                  largest: largest.map { |key, _, bytes| { key:, bytes: } }, expired_bytes: }
        profile = @table.profile(*scope)
        profile ? with_profile(usage, limit, *profile) : usage
      end

      # Health, {#stats}, {#usage} and {#explain} as text for a person, with advice on +size+. With +metrics+, the
      # figures are the host's.
      # @param (see #usage)
      # @return [String]
      def report(depth: 1, limit: 5)
        Report.new(@stats, usage(depth:, limit:), slowing_causes).to_s
      end

      # @return [String] the number and size of the entries, and never their keys or values
      def inspect
        entries, bytes = @table&.stats&.values_at(:entries, :bytes)
        "#<#{self.class.name} entries=#{entries}, size=#{bytes}, options=#{shown(@options).inspect}>"
      end

      private

      def slowing_causes
        Native.reconsider_code
        causes = @guard.causes(@fast.takes_defaults?(options)).map(&:to_s).uniq
        @settings[:views] ? causes + Views.causes(@instrument == :misses) : causes
      end

      # A prefix that is read and has no entries comes last, if the list has room.
      def with_profile(usage, limit, hit_rates, keys, prefixes)
        reads = prefixes.to_h { |prefix, hits, misses| [prefix, { hits:, misses: }] }
        held = usage[:prefixes].map { _1.merge(reads.delete(_1[:prefix]) || { hits: 0, misses: 0 }) }
        unheld = reads.map { |prefix, counts| { prefix:, entries: 0, bytes: 0, **counts } }
        usage.merge(prefixes: (held + unheld).first(limit), hit_rate_by_size: hit_rates.to_h,
                    hottest: keys.first(limit).map { |key, hits, misses| { key:, hits:, misses: } })
      end
    end
  end
end
