# frozen_string_literal: true

require_relative "../forks"
require_relative "lease"
require_relative "pages"
require_relative "store_methods"

module FastCache
  module Remote
    # The backend of a store with a remote. FastCache::Backend says what each method is for.
    class Backend
      attr_reader :table, :locks, :request_cache

      delegate :write, :write_multi, :retire, :delete, :delete_multi, :delete_matched, :clear, :count, :count_at,
               to: :@writer

      def initialize(table, source, invalidator, fleet_lock, views:)
        @table = table
        @source = source
        @invalidator = invalidator
        host_lock = SingleFlight::HostLock.maker(table) if invalidator.shared
        @locks = [SingleFlight::ProcessLock.maker, *host_lock, *fleet_lock]
        @request_cache = source.request_cache
        @reader, @writer = views && source.serves_pages? ? Pages.serve(table, source, invalidator) : plain_parts
        @leases = invalidator.shared ? table : lease_table
        source.status.table = source.breaker.unsent.table = table if invalidator.shared
        OwnChanges.watch(copies: table, leases: @leases)
        Forks.watch(invalidator)
      end

      # From Rails 8.2 on, +delete+ has Redis delete the key as it reads it.
      def read(key, options, takes_stale: false, &version)
        entry = options[:delete] ? take(key, options) : @reader.entry(key, options, &version)
        entry if takes_stale || !entry&.stale?
      end

      def peek(key, options) = @reader.copy(key, options) || nil

      def read_latest(key, options, ticket = nil)
        ticket&.lease = lease(key)
        @reader.uncopied(key, options) { ticket&.lease&.found(_1, options) }
      end

      # +uncopied+ says that Rust has looked in memory already.
      def read_multi(names, options, lookups, quiet: false, uncopied: false)
        options = Namespace.fixed(options)
        wanted = lookups.call(names, options)
        values_of(wanted, uncopied ? @reader.uncopied_hits(wanted, options) : @reader.hits(wanted, options, quiet:))
      end

      def tag_versions(keys, options)
        raise ArgumentError, Tags::NOT_RAW if options[:raw]

        @reader.tags.versions(keys)
      end

      # Of what the remote has, or else of a copy that has outlived that.
      def describe(key)
        Request.current&.send_deferred
        copy = Description.in_table(@table, key) { @reader.tags.hold?(_1) }
        return copy unless (entry = @source.describe(key))

        tags_hold = entry.tags.nil? || @reader.tags.hold?(entry.tags)
        Description.new(entry, entry.bytes&.bytesize, tags_hold, !copy.nil?, true, copy&.copy_age)
      end

      def tag?(key) = !@source.describe(key).nil?

      def keys(prefix, matcher)
        Request.current&.send_deferred
        @source.keys(prefix, matcher)
      end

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
      def remote = @source

      # The Invalidator comes first, since it applies waiting invalidations.
      def stats
        listening = @invalidator.stats
        @table.stats.merge!(@table.remote_stats, listening)
      end

      def close
        Request.forget(@table)
        @invalidator.stop
        @source.close
        @table.close
      end

      def inspect = "#<fast_cache backend over #{@source.store.class}>"

      private

      def plain_parts
        reader = Reader.new(@table, @source, @invalidator)
        [reader, Writer.new(@table, @source, reader.tags)]
      end

      def take(key, options) = @writer.changing([key]) { @reader.uncopied(key, options) }

      def values_of(wanted, entries)
        values = {}
        wanted.zip(entries) do |lookup, entry|
          @table.pass_on(entry.tags) if entry&.tags
          values[lookup.name] = entry.value if entry
        end
        values
      end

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
    end
  end
end
