# frozen_string_literal: true

require_relative "connections"

module FastCache
  module Remote
    module Redis
      # A redis-rb client, a ring or a cluster of them, or a pool of any of those.
      class RedisRbConnections < Connections
        def initialize(redis)
          super(redis.respond_to?(:wrapped_pool) ? redis.wrapped_pool : redis)
          OwnCommands.watch(@redis) { |client| nodes(client).filter_map { client_of(_1) } }
        end

        def errors
          [::Redis::BaseError, ConnectionPool::Error, ConnectionPool::TimeoutError,
           *(RedisClient::Error if defined?(RedisClient))]
        end

        # INFO, or each shard's under its URL.
        def info
          found = with_client { |client| ring?(client) ? client.nodes.to_h { [_1.id, _1.info] } : client.info }
          found.is_a?(Hash) ? found : {}
        end

        def delete_if(pattern, &condition)
          each_node do |node|
            node.scan_each(match: pattern, count: SCAN_BATCH).each_slice(SCAN_BATCH) do |keys|
              node.pipelined { |batch| keys.select(&condition).each { batch.unlink(_1) } }
            end
          end
        end

        def close = @redis.respond_to?(:reload) ? @redis.reload { _1.try(:close) } : @redis.try(:close)

        private

        def with_client(&) = @redis.is_a?(ConnectionPool) ? @redis.with(&) : yield(@redis)

        def ring?(client) = client.is_a?(::Redis::Distributed)

        def nodes(client) = ring?(client) ? client.nodes : [client]

        def each_node(&visit) = with_client { nodes(_1).each(&visit) }

        def with_node(key) = with_client { yield ring?(_1) ? _1.node_for(key) : _1 }

        def shards(keys) = with_client do |client|
                             if ring?(client)
                               keys.group_by do
                                 client.node_for(_1)
                               end.values
                             else
                               [keys]
                             end
                           end

        # nil for a cluster, a wrapper that may rename keys, or redis-rb 4.
        def client_of(node)
          client = node._client if node.is_a?(::Redis) && node.respond_to?(:synchronize, true)
          client if defined?(RedisClient) && client.is_a?(RedisClient)
        end

        # Skips redis-rb's own pipeline, which would wrap each reply in a future.
        def pipeline(node, commands)
          node.__send__(:synchronize) { |client| client.pipelined { |batch| commands.each { batch.call_v(_1) } } }
        rescue RedisClient::Error => e
          ::Redis::Client.translate_error!(e)
        end
      end
    end
  end
end
