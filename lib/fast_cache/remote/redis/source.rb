# frozen_string_literal: true

require_relative "../source"
require_relative "clearing"
require_relative "lock"
require_relative "redis_client_connections"
require_relative "redis_rb_connections"
require_relative "replacing"

module FastCache
  module Remote
    # What it takes to stand in front of Redis, and to hear of its changes.
    module Redis
      # RedisCacheStore as the Source. Copies are kept under Redis's own keys, so that invalidations find them.
      class Source < Remote::Source
        include Clearing
        include Replacing

        READ_HOOKS = %i[read_entry read_serialized_entry read_multi_entries].freeze
        # While these are Rails' own, their work is done here, in fewer steps.
        SKIPPED_HOOKS = %i[write_entry write_serialized_entry delete_entry delete_multi_entries serialize_entry
                           deserialize_entry increment decrement failsafe].freeze
        DELETE = ActiveSupport.version >= Gem::Version.new("8.1.0.a") ? "UNLINK" : "DEL"
        FAILED_WRITE = (false if ActiveSupport.version < Gem::Version.new("7.2.0.a"))
        # Rails keeps an entry this many seconds longer, for its race window.
        RACE_ALLOWANCE = 300
        REFUSED = /NOPERM|unknown command/
        SAMPLE_KEY = "Fast/cache key"

        class << self
          # A subclass that reads in its own way, or under other keys, is treated as any other store.
          def serves?(store)
            Remote.redis?(store) &&
              Guard::Overrides.on(store, READ_HOOKS).empty? &&
              Remote.offers?(store, %i[redis failsafe truncate_key], "copies are kept for max_staleness only") &&
              !(own_key_patch?(store) && store.__send__(:normalize_key, +SAMPLE_KEY, { namespace: nil }) != SAMPLE_KEY)
          end

          # A patch to Rails' base class has already been through the key, in the store in front.
          def own_key_patch?(store)
            Guard::Overrides.on(store, %i[normalize_key]).any? { !(ActiveSupport::Cache::Store <= _1.owner) }
          end
        end

        def initialize(...)
          super
          @max_key_size = store.try(:max_key_bytesize) || store.instance_variable_get(:@max_key_size) || nil
          @may_rename = Source.own_key_patch?(store)
          @is_patched = Guard::Overrides.on(store, SKIPPED_HOOKS).any? { !_1.owner.name&.start_with?("FastCache::") }
          @lock_refusal = nil
          kind = RedisClientConnections.serves?(store) ? RedisClientConnections : RedisRbConnections
          @connections = kind.new(store.redis)
        end

        def shorten(key) = @hook.call(:truncate_key, key.b).dup.force_encoding(Encoding::UTF_8)

        # Those that can report changes; nil if that is not known yet.
        def servers(**) = @connections.servers(**)
        def shards(keys) = @connections.shards(keys) { remote_key(_1) } || super
        def place = @connections.place
        def description = ["Redis", @connections.addresses.join(" and ").presence].compact.join(" at ")

        # Whether an invalidation of a change to these keys would name them as memory does.
        def hears_of?(keys) = !@may_rename || keys.all? { remote_key(_1).b == _1.b }

        # From Rails 8.2 on, its own read takes +delete+.
        def read(key, options)
          options[:delete] ? super : load(key, guarded(:read_entry) { @connections.get(remote_key(key)) }, options)
        end

        # The entry and the milliseconds that Redis will keep it, in one round trip.
        def read_with_ttl(key, options)
          reply = guarded(:read_entry) { @connections.read_with_ttl(remote_key(key)) } or return
          note_refusal unless reply[1]
          reply[0] = load(key, reply[0], options)
          reply
        end

        # One round trip, with TTLs or without.
        def read_multi(wanted, options, with_ttl:)
          keys = wanted.map { remote_key(_1.key) }
          payloads, ttls = guarded(:read_multi_entries, {}) { @connections.read_multi(keys, with_ttl:) }
          note_refusal if @connections.pttl_refusal
          ttls ? [payloads.map! { load(nil, _1, options) }, ttls] : [[], []]
        end

        # Sends what Rails' own hook would, and keeps its request cache in step as that does.
        def write(key, entry, options)
          return super if @is_patched

          key = remote_key(key)
          entry, options = Envelope.seal(entry, options)
          payload = serialize(entry, options)
          stored = guarded(:write_entry, FAILED_WRITE) do
            @connections.set(key, payload, unless_exist: options[:unless_exist], milliseconds: ttl_of(options))
          end
          request_cache.current&.then { stored ? _1.write_entry(key, payload) : _1.delete_entry(key) }
          stored
        end

        def count_at(key, operation, amount, options)
          return super if @is_patched || !store.respond_to?(:change_counter, true)

          key = remote_key(key)
          request_cache.current&.delete_entry(key)
          guarded(operation) { @hook.call(:change_counter, key, operation == :increment ? amount : -amount, options) }
        end

        # A delete also takes away the key's Lock, which is how a flight on another host learns of it.
        def delete(key, options) = @is_patched ? super : delete_with_locks([key], :delete_entry) == 1
        def delete_multi(keys, options) = @is_patched ? super : delete_with_locks(keys, :delete_multi_entries)

        def expire(keys, seconds)
          shards(keys).each_value do |some|
            guarded(:write_entry) { @connections.expire(some.map { remote_key(_1) }, seconds.ceil) }
          end
        end

        # Yields the connections, the key and the name of its Lock. nil if Redis fails, or will not keep locks.
        def on_lock(key)
          return if @lock_refusal || health.error

          calling { health.watch { remote_key(key).then { yield @connections, _1, Lock.name_for(_1) } } }
        rescue *@connections.errors => e
          refused?(e)
          nil
        end

        def causes = super + refusals

        # Our own figures matter most when Redis is down.
        def stats
          @connections.info
        rescue *@connections.errors
          {}
        end

        private

        def calling(key = nil, &) = @connections.sentinel? ? @connections.on_master { super } : super

        def guarded(operation, returning = nil, &) = calling { @hook.call(:failsafe, operation, returning:, &) }

        # It sends nothing, so it does without the connection that +calling+ takes under Sentinel.
        def load(key, payload, options)
          return unless payload

          entry = Scope.open(Scope::RemoteCall.new(self, key)) { deserialize(payload, options.slice(:raw)) }
          entry&.tap { _1.bytes = payload }
        end

        def refused?(error)
          @lock_refusal = Log.one_line(error.message) if error.message.match?(REFUSED)
          note_refusal
          !@lock_refusal.nil?
        end

        def ttl_of(options)
          return unless (seconds = options[:expires_in]&.to_f)

          seconds += RACE_ALLOWANCE if options[:race_condition_ttl] && seconds.positive? && !options[:raw]
          (1000 * seconds).ceil
        end

        def delete_with_locks(keys, operation)
          keys = keys.map { remote_key(_1) }
          request_cache.current&.then { |cache| keys.each { cache.delete_entry(_1) } }
          guarded(operation, 0) { @connections.delete(DELETE, keys) { Lock.name_for(_1) } }
        end

        def refusals
          { @connections.pttl_refusal => "PTTL, so local copies are kept for max_staleness only",
            @lock_refusal => "EVAL, so single_flight covers only this host, and may overwrite a later write" }
            .filter_map { |words, loss| "Redis refuses #{loss} (#{words}): allow it for the store's user." if words }
        end

        def note_refusal = refusals.each { Log.warn_once(_1) }

        def remote_key(key)
          return super if @may_rename

          key.ascii_only? ? key : key.b
        end

        def close_connections = @connections.close
      end
    end
  end
end
