# frozen_string_literal: true

require_relative "host_flights"
require_relative "memory_tier"

module FastCache
  module Store
    # MemoryTier, on a table that other processes change at any moment.
    #
    # Rails' reads delete an expired entry, or write it back for the race window, in a second step.
    # That could undo another process's write, so here the step is done only if it is still expired.
    class SharedTier < MemoryTier
      # The entry that a read last saw, and whether someone has renewed it since.
      Reading = Struct.new(:key, :expires_at, :renewed)
      READING = :fast_cache_reading

      def reading
        outer = Thread.current[READING]
        Cleanup.ensuring(-> { Thread.current[READING] = outer }) do
          Thread.current[READING] = Reading.new
          yield
        end
      end

      def read(store, key, options)
        entry = super
        see(key, entry&.expires_at) unless options.key?(CounterChange::OPTION)
        entry
      end

      def write(store, key, entry, options)
        seen_expired?(key) ? settle(put(store, key, entry, options, Table::IF_EXPIRED)) : super
      end

      def delete(store, key, options) = seen_expired?(key) ? settle(@table.delete_if_expired(key.to_s) || nil) : super

      def read_multi(_store, _names, _options, &) = reading(&)

      def handle_expired(store, entry, key, options, &)
        entry = yield entry
        return entry unless Thread.current[READING]&.renewed

        Thread.current[READING].renewed = false
        handle_expired(store, store.__send__(:read_entry, key, **options), key, options, &)
      end

      def clear(store, options)
        prefix = store.__send__(:namespace_key, "", store.__send__(:merged_options, options))
        return super if prefix.empty?

        @table.matching_keys(prefix, "*", nil).each { @table.delete(_1) }
        0
      end

      def host_flights = HostFlights.new(@table)

      def announce = @table.take_notices.each { Log.warn(_1) }

      def stats
        announce
        super
      end

      def close
        announce
        @table.detach
      end

      private

      def delete_expired(store, key, options)
        reading do
          see(key, 0.0)
          super
        end
      end

      def see(key, expires_at)
        seen = Thread.current[READING] or return

        seen.key = expires_at && key
        seen.expires_at = expires_at
      end

      def seen_expired?(key)
        seen = Thread.current[READING]
        seen && seen.key == key && Native.reached?(seen.expires_at)
      end

      # +outcome+ is nil if the entry was no longer expired.
      def settle(outcome)
        seen = Thread.current[READING]
        seen.key = nil
        seen.renewed = outcome.nil?
        outcome == true
      end
    end
  end
end
