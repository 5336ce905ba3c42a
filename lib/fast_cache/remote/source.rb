# frozen_string_literal: true

require_relative "breaker"
require_relative "coding"
require_relative "envelope"
require_relative "interception"
require_relative "request_cache"
require_relative "status"

module FastCache
  module Remote
    # Reads and writes the truth: any Rails store, reached through its private hooks, since it has no public way to
    # read or write an entry. Subclasses know more of some stores.
    class Source
      NEEDS_NAMESPACE = "this store's entries cannot be told from other programs' keys in Redis, so nothing was " \
                        "done. Give it a namespace:"
      # The classes whose multi read is known to do no more with an entry than to give its value.
      PLAIN_BATCHES = /\A(ActiveSupport::Cache::(MemCache|(Deprecated)?RedisCache)Store|SolidCache::Store::Api)\z/

      # The remote shortens long keys for itself, unless +max_key_size+ says that memory must do so too.
      attr_reader :store, :request_cache, :max_key_size, :status, :breaker, :on_event

      # +owned+ is whether nothing else has the store's connections. The block is given its events.
      def initialize(store, owned:, &on_event)
        @store = store.extend(Interception)
        @owned = owned
        @may_be_in_database = !Remote.redis?(store) && !store.class.name&.start_with?("ActiveSupport::Cache::")
        @on_event = on_event
        @status = Status.new
        @request_cache = RequestCache.new(store)
        @breaker = Breaker.new(self)
        @reads_batches = plain_batches?
      end

      # The keys of each server that can be down by itself, as far as that can be told.
      def shards(keys) = keys.empty? ? {} : { nil => keys }

      def read(key, options) = request_cache.bypass { read_in_request(key, options) }

      # What a request wrote is in the remote store's own request cache.
      def read_in_request(key, options)
        Envelope.open(calling([key]) { store.__send__(:read_entry, remote_key(key), **options) })
      end

      # The entry or nil for each key, and then whatever TTLs are known.
      def read_multi(keys, options, with_ttl: false)
        groups = groups_of(keys)
        return read_group(keys, options, with_ttl) if groups.one?

        answers = groups.flat_map { |some| some.zip(*read_group(some, options, with_ttl)) }.index_by(&:first)
        keys.map(&answers).transpose.drop(1)
      end

      # The entry, with its bytes and without its value.
      def describe(key)
        found = calling([key]) do |call|
          call.purpose = :describe
          request_cache.bypass { store.__send__(:read_entry, remote_key(key)) }
        end
        Envelope.open(found)
      end

      def keys(_prefix, _matcher) = raise(NotImplementedError, "#{store.class} cannot list its keys")

      def write(key, entry, options)
        entry, options = Envelope.seal(entry, options)
        calling([key], change_by(options)) do |call|
          call.purpose = :write
          store.__send__(:write_entry, remote_key(key), entry, **options)
        end
      end

      # A write with +unless_exist+. The block says whether an entry that is in the way counts as none.
      def add(key, entry, options, &)
        stored, held = write_or_read(key, entry, options)
        held && yield(held) ? replace(key, entry, options.except(:unless_exist), held.bytes, &) : stored
      end

      # Writes the entry if the remote has the bytes that were +seen+, or the block allows what it has. Only Redis
      # can do that in one step.
      def replace(key, entry, options, _seen, _lock = nil) = yield(read(key, options)) && write(key, entry, options)

      # Puts +renewed+, or nothing, in the place of an entry that has expired.
      def retire(key, _expired, renewed, options) = renewed ? write(key, renewed, options) : discard(key, options)

      def write_multi(entries, options)
        results = groups_of(entries.keys).map { write_group(entries.slice(*_1), options) }
        results.all? ? results.last : results.find(&:!)
      end

      # Removes an entry and ends nobody's flight.
      def discard(key, options) = calling([key]) { store.__send__(:delete_entry, remote_key(key), **options) }

      def delete(key, options) = calling([key], :delete) { store.__send__(:delete_entry, remote_key(key), **options) }
      def delete_multi(keys, options) = groups_of(keys).sum { delete_group(_1, options).to_i }

      def count(lookup, operation, amount, options)
        calling([lookup.key]) { store.public_send(operation, lookup.name, amount, **options) }
      end

      # The same for a key that is already normalised, when nobody would see the call.
      def count_at(key, operation, amount, options)
        count(Lookup.new(key, key), operation, amount, { **options, namespace: nil })
      end

      # Without a namespace, Rails would empty the whole of Redis's database.
      def clear(options)
        raise ArgumentError, NEEDS_NAMESPACE if clears_by_namespace? && !options[:namespace]

        calling { store.clear(options) }
      end

      def clears_by_namespace? = Remote.redis?(store)
      def delete_matched(matcher, options) = calling { store.delete_matched(matcher, options) }

      def cleanup(options)
        calling { store.cleanup(options) }
      rescue NotImplementedError
        nil
      end

      def serialize(entry, options) = store.__send__(:serialize_entry, entry, **options)

      def deserialize(payload, options) = store.__send__(:deserialize_entry, payload, **options)

      # The entries in these payloads, as a read of these keys would give them.
      def load(keys, payloads, options)
        options = options.slice(:raw)
        Scope.open(Call.new(self, keys)) do
          payloads.map do |payload|
            entry = deserialize(payload, options) if payload
            entry&.bytes = payload
            entry
          end
        end
      end

      # Whether +views: true+ may read other keys than it was asked for, and write later.
      def serves_pages? = false

      # Asks whether the key's shard is back.
      def probe(key) = read(key, {})

      # Has the Status find out whether the remote takes writes. It leaves nothing there.
      def check(key)
        breaker.quietly { write(key, Entry.new(true, nil, nil), { unless_exist: true }) && discard(key, {}) }
      end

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

      def may_encrypt? = Coding.may_encrypt?(store)
      def place = Identity.of_store(store)
      def description = store.class.name

      def close
        breaker.stop
        close_connections if @owned
      end

      private

      def calling(keys = [], change = nil, &) = breaker.call(keys, change, &)
      def change_by(options) = (:write unless options[:unless_exist])

      # Each is sent by itself. The store divides keys among its shards, but would wait for one that is down.
      def groups_of(keys) = breaker.troubled? || keys.empty? ? shards(keys).values : [keys]

      # Interception wraps each entry in another, so that the store gives it whole, whatever its deadline and version.
      def read_group(keys, options, _with_ttl)
        return [keys.map { read(_1, options) }, []] unless @reads_batches

        options = options.merge(namespace: nil, version: nil)
        found = calling(keys) do |call|
          call.purpose = :batch
          request_cache.bypass { read_entries(keys, options) }
        end
        [keys.map(&found), []]
      end

      def read_entries(keys, options) = store.__send__(:read_multi_entries, keys, **options)

      def write_group(entries, options)
        sealed = entries.to_h { |key, entry| [remote_key(key), Envelope.seal(entry, options)] }
        options = sealed.values.dig(0, 1)
        calling(entries.keys, change_by(options)) { write_entries(sealed.transform_values(&:first), options) }
      end

      def write_entries(entries, options) = store.__send__(:write_multi_entries, entries, **options)

      def delete_group(keys, options)
        calling(keys, :delete) { store.__send__(:delete_multi_entries, keys.map { remote_key(_1) }, **options) }
      end

      def write_or_read(key, entry, options)
        stored = write(key, entry, options)
        [stored, (read(key, options) if stored == false)]
      end

      def plain_batches?
        method = Guard::Origin::METHOD.bind_call(store, :read_multi_entries)
        method = method.super_method if method.owner == RequestCache::LOCAL_CACHE
        PLAIN_BATCHES.match?(method.owner.name)
      end

      def remote_key(key) = store.__send__(:normalize_key, key, { namespace: nil })
      def close_connections = nil
    end
  end
end
