# frozen_string_literal: true

require_relative "request_cache"
require_relative "remote_events"

module FastCache
  module Remote
    # Any Rails store as the remote, reached through its own hooks.
    class StoreAdapter
      attr_reader :store, :request_cache

      def initialize(store, owned:)
        @store = store.extend(RemoteEvents)
        @owned = owned
        @request_cache = RequestCache.new(store)
      end

      # What the store in front should be extended with.
      def extensions = request_cache.extensions

      def coder = store.instance_variable_get(:@coder)

      # The remote shortens long keys for itself.
      def max_key_size = nil
      def shorten(key) = key

      # The servers that can report changes; nil if that is not known yet.
      def servers = []

      # Whether a notice of a change to this key would name it as memory does.
      def hears_of?(_key) = false

      # Every call to the remote is made inside this.
      def calling(front, key = nil, &) = RemoteEvents.during(store, front, key, &)

      def read(key, options) = request_cache.bypass { read_in_request(key, options) }

      # What a request wrote is in the remote store's own request cache.
      def read_in_request(key, options) = store.__send__(:read_entry, remote_key(key), **options)

      # For each name that hit: its value, and its entry where that can be told.
      def read_multi(names, options)
        loaded = RemoteEvents.current(store).loaded = []
        values = request_cache.bypass { store.__send__(:read_multi_entries, names, **options) }
        entries = by_value(loaded)
        values.transform_values { [_1, entries[_1]] }
      end

      def write(key, entry, options) = store.__send__(:write_entry, remote_key(key), entry, **options)

      def write_multi(entries, options)
        store.__send__(:write_multi_entries, entries.transform_keys { remote_key(_1) }, **options)
      end

      def delete(key, options) = store.__send__(:delete_entry, remote_key(key), **options)

      def delete_multi(keys, options) = store.__send__(:delete_multi_entries, keys.map { remote_key(_1) }, **options)

      def count(operation, name, amount, options) = store.public_send(operation, name, amount, **options)

      def clear(options) = store.clear(options)

      def delete_matched(matcher, options) = store.delete_matched(matcher, options)

      def cleanup(options)
        store.cleanup(options)
      rescue NotImplementedError
        nil
      end

      def serialize(entry, options) = store.__send__(:serialize_entry, entry, **options)

      def deserialize(payload, options) = store.__send__(:deserialize_entry, payload, **options)

      # Under String keys, which the tier's own never are. Those matter most when the remote is down.
      def stats
        found = Store::LoadFailures.to_nil { store.try(:stats) }
        found.is_a?(Hash) ? found.transform_keys(&:to_s) : {}
      end

      def close = (close_connections if @owned)

      private

      def remote_key(key) = store.__send__(:normalize_key, key, { namespace: nil })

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
          group.min_by { _1.expires_at || Float::INFINITY } if group.uniq(&:version).one?
        end
      end
    end
  end
end
