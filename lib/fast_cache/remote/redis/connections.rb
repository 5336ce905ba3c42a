# frozen_string_literal: true

require_relative "own_commands"
require_relative "server"

module FastCache
  module Remote
    module Redis
      # The connections of Rails' Redis store, as the Source uses them. A subclass gives +each_node+,
      # +with_node+ and +shards+ for one client library. A node is one server's client.
      class Connections
        SCAN_BATCH = 1000

        def initialize(redis)
          @redis = redis
          @sentinel_server = nil
        end

        # Those that can report changes, which is all or none; nil if that cannot be told yet.
        def servers
          configs = []
          each_node { configs << config_of(_1) }
          return [] unless configs.all? { Server.can_report?(_1) }

          configs.map { Server.new(_1) }.uniq(&:name).tap { @sentinel_server = _1.find(&:sentinel?) }
        rescue *errors
          nil # The read that follows meets the same error, and reports it.
        end

        def sentinel? = !@sentinel_server&.master.nil?

        # Runs the block, whose calls to Redis then use a connection to the master that Sentinel now names.
        def on_master
          entered = false
          with_node("") do |node|
            current?(node)
            entered = true
            yield
          end
        rescue *errors
          entered ? raise : yield # Rails meets the same error, and reports it.
        end

        def read_with_ttl(key)
          with_node(key) do |node|
            is_current = current?(node)
            payload, ttl = pipeline(node, [["GET", key], ["PTTL", key]])
            [payload, is_current ? ttl : 0]
          end
        end

        # Each key's payload and TTL, in order.
        def read_multi_with_ttl(keys)
          groups = shards(keys)
          return read_shard(keys) if groups.one?

          groups.flat_map { _1.zip(read_shard(_1)) }.to_h.then { |replies| keys.map(&replies) }
        end

        private

        def read_shard(keys)
          with_node(keys.first) do |node|
            is_current = current?(node)
            payloads, *ttls = pipeline(node, keys.map { ["PTTL", _1] }.unshift(["MGET"].concat(keys)))
            payloads.zip(is_current ? ttls : ttls.fill(0))
          end
        end

        def current?(node) = !@sentinel_server || @sentinel_server.follow(client_of(node))

        def config_of(node) = client_of(node)&.config
      end
    end
  end
end
