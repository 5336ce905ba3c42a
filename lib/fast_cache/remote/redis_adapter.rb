# frozen_string_literal: true

require_relative "store_adapter"

module FastCache
  module Remote
    # RedisCacheStore as the remote. Copies are kept under Redis's own keys, so that notices find them.
    class RedisAdapter < StoreAdapter
      # Extends the store in front.
      module Client
        # @return [ConnectionPool, Redis] as RedisCacheStore#redis
        def redis = @tier.remote.redis
      end

      READ_HOOKS = %i[normalize_key read_entry read_serialized_entry read_multi_entries].freeze
      GLOB_CHARACTER = /[*?\[\]\\]/
      SCAN_BATCH = 1000

      # A subclass that reads in its own way is treated as any other store.
      def self.serves?(store)
        store.class.ancestors.any? { _1.name == "ActiveSupport::Cache::RedisCacheStore" } &&
          Store::Overrides.on(store, READ_HOOKS).empty?
      end

      attr_reader :max_key_size

      def initialize(...)
        super
        @max_key_size = store.try(:max_key_bytesize) || store.instance_variable_get(:@max_key_size)
      end

      def extensions = [*super, Client]

      def shorten(key)
        return key unless max_key_size && key.bytesize > max_key_size

        store.__send__(:normalize_key, key, { namespace: nil }).dup.force_encoding(Encoding::UTF_8)
      end

      def servers
        configs = with_client { |client| nodes(client).map { config_of(_1) } }
        return [] unless configs.all?

        configs.uniq { _1.sentinel? ? _1 : [_1.host, _1.port, _1.path] }
      rescue StandardError
        nil # The read that follows meets the same error, and reports it.
      end

      # The entry and the milliseconds that Redis will keep it, in one round trip.
      def read_with_ttl(key, options)
        key = remote_key(key)
        payload, ttl = store.__send__(:failsafe, :read_entry) do
          with_client { pipeline(node_for(_1, key), [["GET", key], ["PTTL", key]]) }
        end
        [deserialize(payload, options.slice(:raw)), ttl] if payload
      end

      # The same for each key found, in one round trip to each server.
      def read_multi_with_ttl(keys, options)
        replies = store.__send__(:failsafe, :read_multi_entries, returning: {}) do
          with_client { |client| keys.group_by { node_for(client, remote_key(_1)) }.map { read_from(_1, _2) } }
        end
        replies.to_a.flatten(1).each_with_object({}) do |(key, payload, ttl), found|
          found[key] = [deserialize(payload, options.slice(:raw)), ttl] if payload
        end
      end

      def clear(options) = super(glob_safe(options))

      def delete_matched(matcher, options)
        return super(matcher, glob_safe(options)) unless matcher.is_a?(Regexp)

        prefix = store.__send__(:namespace_key, "", options)
        store.__send__(:instrument, :delete_matched, matcher.inspect) do
          with_client { |client| nodes(client).each { delete_matching(_1, prefix, matcher) } }
        end
        nil
      end

      private

      def remote_key(key) = key.ascii_only? ? key : key.b

      def clients = store.redis

      def with_client(&)
        clients.then { _1.respond_to?(:wrapped_pool) ? _1.wrapped_pool.with(&) : yield(_1) }
      end

      def nodes(client) = client.is_a?(Redis::Distributed) ? client.nodes : [client]

      def node_for(client, key) = client.is_a?(Redis::Distributed) ? client.node_for(key) : client

      # nil for a cluster, a wrapper that may rename keys, or redis-rb 4.
      def config_of(node)
        config = node._client.try(:config) if node.is_a?(Redis)
        config if config.respond_to?(:connection_prelude) && !config.respond_to?(:per_node_key)
      end

      # Skips redis-rb's own pipeline, which would wrap each reply in a future.
      def pipeline(node, commands)
        node.__send__(:synchronize) { |client| client.pipelined { |batch| commands.each { batch.call_v(_1) } } }
      rescue RedisClient::Error => e
        Redis::Client.translate_error!(e)
      end

      def read_from(node, keys)
        remote_keys = keys.map { remote_key(_1) }
        payloads, *ttls = pipeline(node, [["MGET", *remote_keys], *remote_keys.map { ["PTTL", _1] }])
        keys.zip(payloads, ttls)
      end

      def escape(text) = text.to_s.gsub(GLOB_CHARACTER) { "\\#{_1}" }

      def glob_safe(options) = options.merge(namespace: Remote.namespace(options).then { _1 && escape(_1) })

      def delete_matching(node, prefix, regexp)
        node.scan_each(match: "#{escape(prefix)}*", count: SCAN_BATCH).each_slice(SCAN_BATCH) do |keys|
          keys.select! { regexp.match?(_1.byteslice(prefix.bytesize..).force_encoding(Encoding::UTF_8).scrub) }
          node.del(*keys) if keys.any?
        end
      end

      def remote_stats
        with_client do |client|
          client.is_a?(Redis::Distributed) ? client.nodes.to_h { [_1.id, _1.info] } : client.info
        end
      end
    end
  end
end
