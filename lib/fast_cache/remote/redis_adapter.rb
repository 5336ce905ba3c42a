# frozen_string_literal: true

require_relative "redis_client_connections"
require_relative "redis_rb_connections"
require_relative "store_adapter"

module FastCache
  module Remote
    # RedisCacheStore as the remote. Copies are kept under Redis's own keys, so that notices find them.
    class RedisAdapter < StoreAdapter
      # Extends the store in front.
      module Client
        # @return [Object] as RedisCacheStore#redis
        def redis = @tier.remote.redis
      end

      CLASS_NAME = /\AActiveSupport::Cache::(Deprecated)?RedisCacheStore\z/
      READ_HOOKS = %i[read_entry read_serialized_entry read_multi_entries].freeze
      GLOB_CHARACTER = /[*?\[\]\\]/
      SAMPLE_KEY = "Fast/cache key"

      class << self
        # A subclass that reads in its own way, or under other keys, is treated as any other store.
        def serves?(store)
          store.class.ancestors.any? { _1.name&.match?(CLASS_NAME) } && Store::Overrides.on(store, READ_HOOKS).empty? &&
            Remote.offers?(store, %i[redis failsafe truncate_key], "copies are kept for max_staleness only") &&
            !(own_key_patch?(store) && store.__send__(:normalize_key, +SAMPLE_KEY, { namespace: nil }) != SAMPLE_KEY)
        end

        # A patch to Rails' base class has already been through the key, in the store in front.
        def own_key_patch?(store)
          Store::Overrides.on(store, %i[normalize_key]).any? { !(ActiveSupport::Cache::Store <= _1.owner) }
        end
      end

      attr_reader :max_key_size

      def initialize(...)
        super
        @max_key_size = store.try(:max_key_bytesize) || store.instance_variable_get(:@max_key_size) || nil
        @may_rename = RedisAdapter.own_key_patch?(store)
        kind = RedisClientConnections.serves?(store) ? RedisClientConnections : RedisRbConnections
        @connections = kind.new(store.redis)
      end

      def extensions = [*super, Client]

      def shorten(key)
        return key unless max_key_size && key.bytesize > max_key_size

        store.__send__(:truncate_key, key.b).dup.force_encoding(Encoding::UTF_8)
      end

      def servers = @connections.servers

      def hears_of?(key) = !@may_rename || remote_key(key).b == key.b

      def calling(front, key = nil, &) = @connections.sentinel? ? @connections.on_master { super } : super

      # The entry and the milliseconds that Redis will keep it, in one round trip.
      def read_with_ttl(key, options)
        key = remote_key(key)
        payload, ttl = store.__send__(:failsafe, :read_entry) { @connections.read_with_ttl(key) }
        [deserialize(payload, options.slice(:raw)), ttl] if payload
      end

      # The same for each key, in one round trip to each server.
      def read_multi_with_ttl(keys, options)
        keys = keys.map { remote_key(_1) }
        replies = store.__send__(:failsafe, :read_multi_entries, returning: {}) do
          @connections.read_multi_with_ttl(keys)
        end
        raw = options.slice(:raw)
        keys.map do |key|
          payload, ttl = replies[key]
          [deserialize(payload, raw), ttl] if payload
        end
      end

      # Rails 8.2's own sends redis-rb's flushdb to a client that has none.
      def clear(options)
        options = glob_safe(options)
        return super(options) if options[:namespace] || @connections.is_a?(RedisRbConnections)

        @connections.then { |all| store.__send__(:failsafe, :clear) { all.flush } }
      end

      def delete_matched(matcher, options)
        return super(matcher, glob_safe(options)) unless matcher.is_a?(Regexp)

        prefix = store.__send__(:namespace_key, "", options)
        store.__send__(:instrument, :delete_matched, matcher.inspect) do
          @connections.delete_if("#{escape(prefix)}*") do |key|
            matcher.match?(key.byteslice(prefix.bytesize..).force_encoding(Encoding::UTF_8).scrub)
          end
        end
        nil
      end

      # The tier's own figures matter most when Redis is down.
      def stats
        @connections.info
      rescue *@connections.errors
        {}
      end

      private

      def remote_key(key)
        return super if @may_rename

        key.ascii_only? ? key : key.b
      end

      def close_connections = @connections.close

      def escape(text) = text.to_s.gsub(GLOB_CHARACTER) { "\\#{_1}" }

      def glob_safe(options) = options.merge(namespace: Remote.namespace(options).then { _1 && escape(_1) })
    end
  end
end
