# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # Looks for the two changes that send no invalidation: SWAPDB, and an address that has come to name another
      # server. While it can rule those out, copies may live for an hour.
      class Audit
        # Seconds between looks.
        INTERVAL = 20.0
        LONGEST_AGE = 3600.0
        # It is in the table while they cannot be ruled out.
        DOUBT = "\xFFfast_cache:unaudited".b.freeze

        def self.longest_age(table) = (LONGEST_AGE unless table.read(DOUBT, false))

        # +configs+ are those of the servers that are about to be heard, so no copy has been given an hour yet.
        def initialize(table, listener_lock, configs)
          @table = table
          @listener_lock = listener_lock
          @configs = configs
          @ids, @swaps = look
          @due_at = Native.uptime + INTERVAL
          @ids ? @table.delete(DOUBT) : doubt
        end

        # The block gives the ids of the servers that the store's own connections reach.
        def run_if_due
          return if Native.uptime < @due_at

          @due_at = Native.uptime + INTERVAL
          ids, swaps = (look if @ids)
          @listener_lock.void_copies if swaps && swaps != @swaps
          @swaps = swaps || @swaps
          settle(!ids.nil? && ids == @ids && yield.to_set == ids.to_set)
        end

        private

        # nil if a server does not say.
        def look
          reports = @configs.map { info_from(_1.new_client) }
          ids = reports.map { _1[/^run_id:(\w+)/, 1] }
          [ids, reports.map { _1[/^cmdstat_swapdb:calls=(\d+)/, 1] }] if ids.all? && reports.all?(/^cmdstat_/)
        rescue RedisClient::Error
          nil
        end

        def info_from(client)
          client.pipelined { |batch| %w[server commandstats].each { batch.call_v(["INFO", _1]) } }.join.b
        ensure
          client.close
        end

        # The copies that were given an hour must go.
        def settle(is_sound)
          return @table.delete(DOUBT) if is_sound
          return if @table.read(DOUBT, false)

          doubt
          @listener_lock.void_copies
        end

        def doubt = @table.write(DOUBT, [true, nil, nil], {}, nil)
      end
    end
  end
end
