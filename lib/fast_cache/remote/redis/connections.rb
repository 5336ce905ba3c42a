# frozen_string_literal: true

require_relative "own_commands"
require_relative "pipeline"
require_relative "servers"

module FastCache
  module Remote
    module Redis
      # The connections of Rails' Redis store, as the Source uses them. A subclass gives +each_node+,
      # +with_node+, +shards+ and the commands for one client library. A node is one server's client.
      class Connections
        SCAN_BATCH = 1000
        # Seconds for which reads do without PTTL, once Redis has refused it.
        PTTL_BACKOFF = 30.0

        # Redis's words, while it refuses PTTL.
        attr_reader :pttl_refusal

        def initialize(redis)
          @redis = redis
          @sentinels = @pttl_refusal = nil
          @next_pttl = 0.0
        end

        # Those that can report changes, which is all or none; nil if that cannot be told yet.
        def servers(**)
          reporting = configs.then { |all| all.all? { Servers.can_report?(_1) } ? all : [] }
          Servers.new(reporting, **).tap { @sentinels = _1 if _1.sentinel? }
        rescue *errors
          nil # The read that follows meets the same error, and reports it.
        end

        # Where the keys are, found without connecting.
        def place
          places = []
          each_node do |node|
            places << ((config = config_of(node)) ? [Servers.name_of(config), config.db, config.username] : id_of(node))
          end
          places
        end

        # For the log, so with no user or password.
        def addresses
          configs.compact.map { _1.sentinel? ? "Sentinel's master #{_1.name}" : _1.path || "#{_1.host}:#{_1.port}" }
        end

        def sentinel? = !@sentinels.nil?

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

        # The payload, and its TTL unless that cannot be had.
        def read_with_ttl(key)
          with_node(key) do |node|
            is_current = current?(node)
            replies = with_ttls(node, [["GET", key], ["PTTL", key]])
            is_current ? replies : [replies.first, 0]
          end
        end

        # The payloads and the TTLs, each in the order of the keys.
        def read_multi_with_ttl(keys)
          groups = shards(keys)
          return read_shard(keys) if groups.one?

          replies = groups.flat_map { |group| group.zip(*read_shard(group)) }.to_h { |key, *reply| [key, reply] }
          keys.map(&replies).transpose
        end

        # Returns how many of the keys there were. What the block gives for each key goes first, uncounted.
        def delete(command, keys, &)
          (keys.one? ? [keys] : shards(keys)).sum do |group|
            with_node(group.first) { |node| pipeline(node, [[command, *group.map(&)], [command, *group]]).last }
          end
        end

        private

        def read_shard(keys)
          with_node(keys.first) do |node|
            is_current = current?(node)
            replies = with_ttls(node, keys.map { ["PTTL", _1] }.unshift(["MGET"].concat(keys)))
            [replies.shift, is_current ? replies : Array.new(keys.size, 0)]
          end
        end

        # If the first command works alone, it was a PTTL that Redis refused.
        def with_ttls(node, commands)
          return pipeline(node, commands.first(1)) if @pttl_refusal && Native.uptime < @next_pttl

          pipeline(node, commands).tap { @pttl_refusal = nil }
        rescue *refusals => e
          raise unless e.message.match?(/pttl/i)

          pipeline(node, commands.first(1)).tap do
            @next_pttl = Native.uptime + PTTL_BACKOFF
            @pttl_refusal = Log.one_line(e.message)
          end
        end

        def current?(node) = !@sentinels || @sentinels.follow(client_of(node))
        def configs = [].tap { |all| each_node { all << config_of(_1) } }
        def config_of(node) = client_of(node)&.config
      end
    end
  end
end
