# frozen_string_literal: true

require_relative "connections"

module FastCache
  module Remote
    module Redis
      # A redis-rb client, a ring or a cluster of them, or a pool of any of those.
      class RedisRbConnections < Connections
        def initialize(redis)
          super(redis.respond_to?(:wrapped_pool) ? redis.wrapped_pool : redis)
          @ring = nil
          OwnCommands.watch(@redis) { |client| nodes(client).filter_map { client_of(_1) } }
        end

        def errors
          [::Redis::BaseError, ConnectionPool::Error, ConnectionPool::TimeoutError,
           *(RedisClient::Error if defined?(RedisClient))]
        end

        # +beside+ is the key whose server a command goes to.
        def get(key, beside: key) = with_node(beside) { _1.get(key) }

        def set(key, payload, unless_exist:, milliseconds:, beside: key)
          with_node(beside) { _1.set(key, payload, nx: unless_exist, px: milliseconds) } ? true : false
        end

        def evaluate(script, keys, arguments, beside:) = with_node(beside) { _1.eval(script, keys, arguments) }

        # INFO, or each shard's under its URL.
        def info
          found = with_client { |client| ring?(client) ? client.nodes.to_h { [_1.id, _1.info] } : client.info }
          found.is_a?(Hash) ? found : {}
        end

        def close = @redis.respond_to?(:reload) ? @redis.reload { _1.try(:close) } : @redis.try(:close)

        private

        def with_client(&) = @redis.is_a?(ConnectionPool) ? @redis.with(&) : yield(@redis)

        def ring?(client) = client.is_a?(::Redis::Distributed)

        def nodes(client) = ring?(client) ? client.nodes : [client]

        def each_node(&visit) = with_client { nodes(_1).each(&visit) }

        def with_node(key) = with_client { yield ring?(_1) ? _1.node_for(key) : _1 }

        def refusals = [::Redis::CommandError, RedisClient::CommandError]

        # It is only asked where a key belongs, so it need not be checked out each time.
        def ring
          @ring = with_client { ring?(_1) && _1 } if @ring.nil?
          @ring || nil
        rescue *errors
          nil # The call that follows meets the same error, and reports it.
        end

        # A cluster's own id grows with the nodes that it has met, so this takes those that it was given.
        def id_of(node)
          given = node.instance_variable_get(:@options).try(:[], :nodes) if node.is_a?(::Redis)
          given || [node.try(:redis).try(:id) || node.try(:id), node.try(:namespace)]
        end

        # nil for a cluster, a wrapper that may rename keys, or redis-rb 4.
        def client_of(node)
          client = node._client if node.is_a?(::Redis) && node.respond_to?(:synchronize, true)
          client if defined?(RedisClient) && client.is_a?(RedisClient)
        end

        def scan(node, pattern) = node.scan_each(match: pattern, count: SCAN_BATCH)

        # A wrapper that renames keys needs each command by name, and redis-rb then makes a future for each.
        def pipeline(node, commands)
          return [] if commands.empty?
          return node.__send__(:synchronize) { super(_1, commands) } if client_of(node)

          node.pipelined { |batch| commands.each { |name, *arguments| batch.public_send(name.downcase, *arguments) } }
        end
      end
    end
  end
end
