# frozen_string_literal: true

require_relative "connections"

module FastCache
  module Remote
    module Redis
      # From Rails 8.2 on: a redis-client connection or pool, or a ring of those.
      class RedisClientConnections < Connections
        def self.serves?(store) = store.redis.class.name.to_s.start_with?("RedisClient")

        def initialize(redis)
          super
          redis.nodes.each { |node| OwnCommands.watch(node) { [client_of(_1)].compact } }
        end

        def errors = [RedisClient::Error, ConnectionPool::Error, ConnectionPool::TimeoutError]

        # +beside+ is the key whose server a command goes to.
        def get(key, beside: key) = @redis.node_for(beside).call_v(["GET", key])

        def set(key, payload, unless_exist:, milliseconds:, beside: key)
          command = ["SET", key, payload, *("NX" if unless_exist), *(["PX", milliseconds] if milliseconds)]
          @redis.node_for(beside).call_v(command) == "OK"
        end

        def evaluate(script, keys, arguments, beside:)
          @redis.node_for(beside).call("EVAL", script, keys.size, *keys, *arguments)
        end

        # INFO, or each shard's under its URL.
        def info
          all = {}
          each_node { all[_1.server_url] = _1.call("INFO").scan(/^(\w+):(.*?)\r?$/).to_h }
          all.size == 1 ? all.values.first : all
        end

        def close = @redis.nodes.each(&:close)

        private

        def each_node(&visit) = @redis.nodes.each { _1.with(&visit) }

        def with_node(key, &) = @redis.node_for(key).with(&)

        def ring = (@redis unless @redis.nodes.one?)

        def refusals = [RedisClient::CommandError]
        def id_of(node) = node.server_url
        def client_of(node) = (node if node.is_a?(RedisClient))

        def scan(node, pattern) = node.scan(match: pattern, count: SCAN_BATCH)
      end
    end
  end
end
