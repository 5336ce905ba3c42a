# frozen_string_literal: true

require_relative "coding"
require_relative "envelope"
require_relative "guarded_calls"
require_relative "health"
require_relative "interception"
require_relative "request_cache"

module FastCache
  module Remote
    # Reads and writes the truth: any Rails store, reached through its own hooks.
    class Source
      # A hit of a multi read whose deadline and version could not be told, so that no copy may be kept.
      BareEntry = Class.new(Entry)

      NEEDS_NAMESPACE = "this store's entries cannot be told from other programs' keys in Redis, so nothing was " \
                        "removed. Give it a namespace:"

      # The remote shortens long keys for itself, unless +max_key_size+ says that memory must do so too.
      attr_reader :store, :request_cache, :max_key_size, :health, :breaker, :on_event

      # +owned+ is whether nothing else has the store's connections. The block is given its events.
      def initialize(store, owned:, &on_event)
        @store = store.extend(Interception)
        # A Rails store has no public way to read or write an entry.
        @hook = store.method(:__send__)
        @owned = owned
        @may_be_in_database = !Remote.redis?(store) && !store.class.name&.start_with?("ActiveSupport::Cache::")
        @on_event = on_event
        @health = Health.new
        @request_cache = RequestCache.new(store)
        @breaker = Breaker.new(self)
        extend GuardedCalls
      end

      # The keys of each server that can be down by itself, as far as that can be told.
      def shards(keys) = keys.empty? ? {} : { nil => keys }

      def read(key, options) = request_cache.bypass { read_in_request(key, options) }

      # What a request wrote is in the remote store's own request cache.
      def read_in_request(key, options)
        Envelope.open(calling(key) { @hook.call(:read_entry, remote_key(key), **options) })
      end

      # The entry or nil for each Lookup, and then whatever TTLs are known.
      def read_multi(wanted, options, **) = [entries_for(wanted, options), []]

      def write(key, entry, options)
        entry, options = Envelope.seal(entry, options)
        calling { @hook.call(:write_entry, remote_key(key), entry, **options) }
      end

      # Writes the entry, or deletes for nil, if the remote has the bytes that were +seen+ or the block allows what it
      # has. Only Redis can do that in one step.
      def replace(key, entry, options, _seen, _lock = nil)
        yield(read(key, options)) && (entry ? write(key, entry, options) : discard(key, options))
      end

      def atomic? = false

      def write_multi(entries, options)
        sealed = entries.to_h { |key, entry| [remote_key(key), Envelope.seal(entry, options)] }
        options = sealed.values.dig(0, 1) || options
        calling { @hook.call(:write_multi_entries, sealed.transform_values(&:first), **options) }
      end

      # Removes an entry that has expired, which ends nobody's flight.
      def discard(key, options) = calling { @hook.call(:delete_entry, remote_key(key), **options) }
      alias delete discard

      def delete_multi(keys, options)
        calling { @hook.call(:delete_multi_entries, keys.map { remote_key(_1) }, **options) }
      end

      def count(lookup, operation, amount, options) = count_named(lookup.name, operation, amount, options)

      # The same for a key that is already normalised, when nobody would see the call.
      def count_at(key, operation, amount, options) = count_named(key, operation, amount, { **options, namespace: nil })

      # Without a namespace, Rails would empty the whole of Redis's database.
      def clear(options)
        raise ArgumentError, NEEDS_NAMESPACE if Remote.redis?(store) && !options[:namespace]

        calling { store.clear(options) }
      end

      def delete_matched(matcher, options) = calling { store.delete_matched(matcher, options) }

      def cleanup(options)
        calling { store.cleanup(options) }
      rescue NotImplementedError
        nil
      end

      def serialize(entry, options) = @hook.call(:serialize_entry, entry, **options)

      def deserialize(payload, options) = @hook.call(:deserialize_entry, payload, **options)

      # Under String keys, which our own never are. Those matter most when the remote is down.
      def stats
        found = store.try(:stats)
        found.is_a?(Hash) ? found.transform_keys(&:to_s) : {}
      rescue StandardError => e
        Log.report(e)
        {}
      end

      # Whether a read may see what a rollback will undo, as in a store that is in the app's database.
      def uncommitted? = @may_be_in_database && Fetch::Transactions.open?

      def place = Identity.of_store(store)
      def description = store.class.name
      def causes = [*health.cause]

      def close
        breaker.stop
        close_connections if @owned
      end

      private

      def calling(key = nil)
        call = Scope::RemoteCall.new(self, key)
        Scope.open(call) { yield call }
      end

      def count_named(name, operation, amount, options)
        calling { store.public_send(operation, name, amount, **options) }
      end

      def entries_for(wanted, options)
        calling do |call|
          call.loaded = []
          values = request_cache.bypass { @hook.call(:read_multi_entries, wanted.map(&:name), **options) }
          entries = by_value(call.loaded)
          may_have_tags = call.loaded.empty? || call.loaded.any?(&:extended?)
          wanted.map do |lookup|
            next unless values.key?(lookup.name)

            value = values[lookup.name]
            entries[value] || (may_have_tags ? read(lookup.key, options) : BareEntry.new(value, nil, nil))
          end
        end
      end

      def remote_key(key) = @hook.call(:normalize_key, key, { namespace: nil })

      # MemCacheStore keeps its pool or client here.
      def close_connections
        clients = store.instance_variable_get(:@data)
        clients.respond_to?(:reload) ? clients.reload { _1.try(:close) } : clients.try(:close)
      end

      # Several keys can hold the very same value, such as +true+. Then the earliest deadline serves them all.
      def by_value(entries)
        groups = {}.compare_by_identity
        entries.each { (groups[_1.value] ||= []) << _1 }
        groups.transform_values! do |group|
          next if group.size > 1 && group.any?(&:extended?)

          group.min_by { _1.expires_at || Float::INFINITY } if group.uniq(&:version).one?
        end
      end
    end
  end
end
