# frozen_string_literal: true

require_relative "../forks"
require_relative "lease"
require_relative "own_changes"
require_relative "reader"

module FastCache
  module Remote
    # The backend of a store with a remote. Reads make copies. Each change goes to the Source alone, and
    # drops the copies: Redis's notice of the change would drop a new one anyway.
    class Backend
      # +fleet+ makes +single_flight+ wait for other hosts, if the remote can.
      attr_reader :source, :reader, :request_cache, :fleet

      def initialize(table, source, feed, fleet = nil)
        @table = table
        @source = source
        @feed = feed
        @fleet = fleet
        @request_cache = source.request_cache
        @reader = Reader.new(table, source, feed)
        @tags = @reader.tags
        @leases = feed.shared ? table : lease_table
        OwnChanges.watch(copies: table, leases: @leases)
        Forks.watch(self)
      end

      # From Rails 8.2 on, +delete+ has Redis delete the key as it reads it.
      def read(key, options)
        scope = Scope.current
        return @reader.copy(key, options) || nil if Scope.quiet?
        return @tags.usable(changing([key]) { @source.read(key, options) }, options) if options[:delete]
        return @reader.entry(key, options) unless scope.is_a?(Scope::Leasing) && scope.covers?(self, key)

        @reader.uncopied(key, options) { scope.lease.found(_1, options) }
      end

      # An entry that has not expired, or is kept as an old value. Those are never copied.
      def read_old(key, options)
        @tags.usable(@source.read(key, options).then { _1 if TableEntry.hit?(_1) }, options, old: true)
      end

      def stamps(keys) = @tags.stamps(keys)

      # The value or MISS for each name, key and version in +wanted+.
      def read_multi(wanted, options) = @reader.values(wanted, options, quiet: Scope.quiet?)

      # +:stored+, +:conflict+ or +:failed+.
      def write(key, entry, options, lease)
        result = lease ? write_under(lease, entry, options) : changing([key]) { @source.write(key, entry, options) }
        written([key], options) if result
        (result && :stored) || (result.nil? ? :failed : :conflict)
      end

      def write_multi(entries, options)
        changing(entries.keys) { @source.write_multi(entries, options) }.tap { written(entries.keys, options) if _1 }
      end

      def delete(key, options) = changing([key]) { @source.delete(key, options) }

      def delete_multi(keys, options) = changing(keys) { @source.delete_multi(keys, options) }

      # Removes an expired entry, or writes it back for its race window. Neither ends a lease.
      def retire(key, entry, options)
        outdating([key]) { entry ? @source.write(key, entry, options) : @source.discard(key, options) }
          .then { written([key], options) if entry && _1 }
        true
      end

      # The request may have noted the key as absent, which it will not be for long.
      def lease(key)
        @request_cache.forget([key])
        @leases.lease(OwnChanges.lease_key(key)).then { _1.is_a?(Symbol) ? _1 : Lease.new(_1, @source, key) }
      end

      # The block has the Source change the counter, and gives its count.
      def count(key) = changing([key]) { yield @source }.tap { @table.count_remote_writes(1) if _1 }

      def delete_matched(matcher, options) = changing(nil) { @source.delete_matched(matcher, options) }

      def clear(options) = changing(nil) { @source.clear(options) }

      def cleanup(options)
        @table.evict_to(Float::INFINITY)
        @request_cache.forget(nil)
        @source.cleanup(options)
      end

      # Asking the Feed applies any notices that are waiting.
      def own_stats = @feed.stats.then { @table.stats.merge!(@table.remote_stats, _1) }
      def stats = own_stats.merge!(@source.stats)

      # Finds out whether the remote can be reached, and counts nothing.
      def probe(key) = @source.read(key, {})
      def causes = [*@source.causes, *@feed.cause]

      def close
        @feed.stop
        @source.close
        @table.close
      end

      def after_fork = @feed.leave_to_parent

      def inspect = "#<fast_cache backend over #{source.store.class}>"

      private

      # In a private table, copies would soon evict a lease.
      def lease_table
        Native::Table.new(size: Config::Setting::NO_LIMIT, max_entries: SingleFlight::Flights::MAX_FLIGHTS,
                          objects: Values::Objects, log: Log)
      end

      def changing(keys, &)
        @request_cache.forget(keys)
        OwnChanges.making(keys, &)
      end

      def outdating(keys, &)
        @request_cache.forget(keys)
        OwnChanges.outdating(keys, &)
      end

      # A change that ends the lease while the write is on its way may have reached the remote first.
      def write_under(lease, entry, options)
        return false unless lease.intact? && lease.unchanged?

        key = lease.key
        result = outdating([key]) { @source.write(key, entry, options) }
        is_overtaken = !lease.intact?
        OwnChanges.end_leases([key])
        is_overtaken ? changing([key]) { @source.discard(key, options) }.then { false } : result
      end

      # A raw value has no deadline of its own, so a request must not keep it past its TTL.
      def written(keys, options)
        @table.count_remote_writes(keys.size)
        @request_cache.note_written(keys) unless options[:raw]
      end
    end
  end
end
