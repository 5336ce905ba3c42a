# frozen_string_literal: true

require_relative "own_commands"
require_relative "servers"
require_relative "wrapper"

module FastCache
  module Remote
    module Redis
      # Finds the RedisClient for each server in what Rails' store holds. With redis-rb, that may be a pool of rings
      # of nodes. From Rails 8.2 on, it may be a ring of nodes that are pools.
      class Clients
        RINGS = %w[Redis::Distributed RedisClient::HashRing].freeze
        # A subclass may rename keys.
        REDIS_RB = %w[Redis Redis::Cluster].freeze

        def initialize(redis)
          @redis = redis.respond_to?(:wrapped_pool) ? redis.wrapped_pool : redis
          @is_pool = @redis.is_a?(ConnectionPool)
          @has_redis_rb5 = defined?(::Redis::Client.translate_error!)
          @shape = nil
          nodes(@redis).each { |node| OwnCommands.watch(node) { |held| nodes(held).filter_map { plain(_1) } } }
        end

        def errors
          [*(::Redis::BaseError if defined?(::Redis::BaseError)), *(RedisClient::Error if defined?(RedisClient)),
           ConnectionPool::Error, ConnectionPool::TimeoutError]
        end

        # Yields the client for the key.
        def with(key, &) = checked_out { use(ring?(_1) ? _1.node_for(key) : _1, &) }

        def count = checked_out { nodes(_1).size }
        def at(index, &) = checked_out { use(nodes(_1)[index], &) }

        # Yields each client, and the node that it is in.
        def map = checked_out { |held| nodes(held).map { |node| use(node) { yield _1, node } } }

        # nil for a cluster or a Wrapper.
        def configs = map { |client, _| plain(client)&.config }

        # Whether a command may have only the keys of one shard. A cluster's client divides them itself.
        def sharded? = shape != :one && !cluster?
        def cluster? = shape == :cluster

        # The keys by their server. The block gives Redis's name for a key.
        def shards(keys)
          case shape
          when :one then { nil => keys }
          when :cluster then with("") { |client| keys.group_by { master_of(client, yield(_1)) } }
          else keys.group_by { shape.node_for(yield _1) }
          end
        rescue *errors
          { nil => keys } # The call that follows meets the same error, and reports it.
        end

        # Where the keys are, found without connecting.
        def place
          map do |client, node|
            config = plain(client)&.config
            config ? [Servers.name_of(config), config.db, config.username] : id_of(node)
          end
        end

        def close = @is_pool ? @redis.reload { _1.try(:close) } : nodes(@redis).each { _1.try(:close) }

        private

        def checked_out(&) = @is_pool ? @redis.with(&) : yield(@redis)
        def ring?(held) = RINGS.include?(held.class.name)
        def nodes(held) = ring?(held) ? held.nodes : [held]
        def redis_rb5?(node) = @has_redis_rb5 && REDIS_RB.include?(node.class.name)

        def use(node, &)
          return node.__send__(:synchronize, &) if redis_rb5?(node)

          defined?(RedisClient::Common) && node.is_a?(RedisClient::Common) ? node.with(&) : yield(Wrapper.new(node))
        end

        def plain(node)
          client = redis_rb5?(node) ? node._client : node
          client if defined?(RedisClient) && client.is_a?(RedisClient)
        end

        # :one, :cluster or a ring. That is only asked where a key belongs, so it need not be checked out each time.
        def shape
          @shape ||= checked_out do |held|
            next held if ring?(held)

            redis_rb5?(held) && !plain(held) ? :cluster : :one
          end
        rescue *errors
          :one
        end

        # A client that has no router yet would connect to make one.
        def master_of(client, key)
          client.instance_variable_get(:@router).try(:find_node_key_by_key, key, primary: true)
        end

        # A cluster's own id grows with the nodes that it has met, so this takes those that it was given.
        def id_of(node)
          given = node.instance_variable_get(:@options).try(:[], :nodes) if node.is_a?(::Redis)
          given || [node.try(:redis).try(:id) || node.try(:id), node.try(:namespace)]
        end
      end
    end
  end
end
