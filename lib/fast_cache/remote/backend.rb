# frozen_string_literal: true

require_relative "../forks"
require_relative "lease"
require_relative "own_changes"
require_relative "reader"
require_relative "status"
require_relative "store_methods"

module FastCache
  module Remote
    # The backend of a store with a remote. FastCache::Backend says what each method is for. Reads make copies.
    # Each change goes to the Source alone, and drops the copies: Redis's invalidation would drop a new one anyway.
    class Backend
      NO_RAW_TAGS = "tags cannot be kept with a raw value in a remote"

      attr_reader :table, :locks, :request_cache, :remote_status

      def initialize(table, source, invalidator, fleet_lock = nil)
        @table = table
        @source = source
        @invalidator = invalidator
        host_lock = SingleFlight::HostLock.maker(table) if invalidator.shared
        @locks = [SingleFlight::ProcessLock.maker, *host_lock, *fleet_lock]
        @request_cache = source.request_cache
        @remote_status = Status.new(table, source, invalidator)
        @reader = Reader.new(table, source, invalidator)
        @leases = invalidator.shared ? table : lease_table
        source.breaker.unsent.table = table if invalidator.shared
        OwnChanges.watch(copies: table, leases: @leases)
        Forks.watch(invalidator)
      end

      # From Rails 8.2 on, +delete+ has Redis delete the key as it reads it.
      def read(key, options, takes_stale: false)
        entry = options[:delete] ? changing([key]) { @reader.uncopied(key, options) } : @reader.entry(key, options)
        entry if takes_stale || !entry&.stale?
      end

      def peek(key, options) = @reader.copy(key, options) || nil

      def read_latest(key, options, ticket = nil)
        ticket&.lease = lease(key)
        @reader.uncopied(key, options) { ticket&.lease&.found(_1, options) }
      end

      def read_multi(names, options, lookups, quiet: false)
        options = Namespace.fixed(options)
        wanted = lookups.call(names, options)
        wanted.zip(@reader.hits(wanted, options, quiet:)).each_with_object({}) do |(lookup, entry), values|
          @table.pass_on(entry.tags) if entry&.tags
          values[lookup.name] = entry.value if entry
        end
      end

      # +:stored+, +:conflict+ or +:failed+.
      def write(key, entry, options, lease)
        return :conflict unless Envelope.fits?(entry, options)

        lease = nil unless lease&.key == key
        result = lease ? write_under(lease, entry, options) : write_freely(key, entry, options)
        written({ key => entry }, options) if result
        (result && :stored) || (result.nil? ? :failed : :conflict)
      end

      def write_multi(entries, options)
        entries = entries.call.select { |_, entry| Envelope.fits?(entry, options) }
        return entries if entries.empty?

        changing(entries.keys) { @source.write_multi(entries, options) }.tap { written(entries, options) if _1 }
      end

      def delete(key, options) = changing([key]) { @source.delete(key, options) }

      def delete_multi(keys, options) = changing(keys) { @source.delete_multi(keys, options) }

      # Neither way ends a lease. The remote drops a stale value by itself.
      def retire(key, entry, race_ttl, options)
        return true if entry.kept_until

        deadline = Native.race_deadline(entry.expires_at, race_ttl)
        options = options.merge(expires_in: 2 * race_ttl.to_i) if deadline
        renewed = Entry.new(entry.value, deadline, entry.version, nil, entry.tags) if deadline
        written({ key => renewed }, options) if replace_expired(key, entry, renewed, options) && renewed
        true
      end

      def tag_versions(keys, options)
        raise ArgumentError, NO_RAW_TAGS if options[:raw]

        @reader.tags.versions(keys)
      end

      def count(operation, name, amount, options, lookups)
        options = Namespace.fixed(options)
        lookup = lookups.call([name], options).first
        counting(lookup) { @source.count(lookup, operation, amount, options) }
      end

      def count_at(lookup, operation, amount, options)
        counting(lookup) { @source.count_at(lookup.key, operation, amount, options) }
      end

      def delete_matched(matcher, options) = changing(nil) { @source.delete_matched(matcher, Namespace.fixed(options)) }

      def clear(options) = changing(nil) { @source.clear(Namespace.fixed(options)) }

      def cleanup(options)
        @table.evict_to(Float::INFINITY)
        @request_cache.forget(nil)
        @source.cleanup(options)
      end

      def encode(entry) = entry
      def serialize(entry, options) = @source.serialize(entry, options)
      def deserialize(payload, options) = @source.deserialize(payload, options)
      def by_reference? = false
      def max_key_size = @source.max_key_size
      def shorten(key) = max_key_size && key.bytesize > max_key_size ? @source.shorten(key) : key
      def store_methods(store) = StoreMethods.for(store, @source)
      def stats = @remote_status.stats.merge!(@source.stats)

      def close
        @invalidator.stop
        @source.close
        @table.close
      end

      def inspect = "#<fast_cache backend over #{@source.store.class}>"

      private

      # In a private table, copies would soon evict a lease.
      def lease_table
        Native::Table.new(size: Config::Setting::NO_LIMIT, max_entries: SingleFlight::Flight::MAX_COUNT,
                          objects: Values::Objects, log: Log)
      end

      # The request may have noted the key as absent, which it will not be for long.
      def lease(key)
        @request_cache.forget([key])
        native = @leases.lease(OwnChanges.lease_key(key))
        Lease.new(native, @source, key) if native
      end

      def replace(key, *, &) = outdating([key]) { @source.replace(key, *, &) }

      # Where there are no bytes to compare, a second look would only narrow the gap.
      def replace_expired(key, entry, renewed, options)
        return replace(key, renewed, options, entry.bytes) { false } if entry.bytes && @source.atomic?

        outdating([key]) { renewed ? @source.write(key, renewed, options) : @source.discard(key, options) }
      end

      # To the remote, a stale value and an entry whose tags no longer hold still exist.
      def write_freely(key, entry, options)
        result = changing([key]) { @source.write(key, entry, options) }
        return result unless result == false && options[:unless_exist] && !options[:raw]

        held = @source.read(key, options)
        hidden?(held) && replace(key, entry, options.except(:unless_exist), held.bytes) { hidden?(_1) }
      end

      def hidden?(entry) = !entry.nil? && (entry.stale? || @reader.tags.valid([entry], { local: false }).none?)

      def counting(lookup, &)
        raise ArgumentError, NO_RAW_TAGS if lookup.tags

        changing([lookup.key], &).tap { @table.count_remote_writes(1) if _1 }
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
        return false unless lease.held?

        key = lease.key
        result = replace(key, entry, options, lease.bytes, lease.lock) { lease.allows?(_1) }
        is_overtaken = !lease.intact? && result
        OwnChanges.end_leases([key])
        return result unless is_overtaken

        changing([key]) { @source.discard(key, options) }
        false
      end

      # A raw value has no deadline of its own, so a request must not keep it past its TTL.
      def written(entries, options)
        @table.count_remote_writes(entries.size)
        @request_cache.note_written(entries.keys) unless options[:raw]
        @reader.tags.prolong(entries.values)
      end
    end
  end
end
