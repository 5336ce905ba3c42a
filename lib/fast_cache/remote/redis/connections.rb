# frozen_string_literal: true

require_relative "own_commands"
require_relative "servers"

module FastCache
  module Remote
    module Redis
      # The connections of Rails' Redis store, as the Source uses them. A subclass gives +each_node+,
      # +with_node+, +ring+ and the commands for one client library. A node is one server's client.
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
          @has_slots = false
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
            replies = with_ttls(node, [["GET", key]], [key])
            is_current ? replies : [replies.first, 0]
          end
        end

        # The keys by their node, or nil if there is only one. The block gives Redis's name for a key.
        def shards(keys) = ring&.then { |ring| keys.group_by { ring.node_for(yield _1) } }

        # The payloads and any TTLs. These two take the keys of one shard.
        def read_multi(keys, with_ttl:)
          with_node(keys.first) do |node|
            is_current = current?(node)
            replies = by_slot do
              reads = commands_for("MGET", keys)
              (with_ttl ? with_ttls(node, reads, keys) : pipeline(node, reads)).flatten(1)
            end
            [replies.shift(keys.size), is_current || !with_ttl ? replies : Array.new(keys.size, 0)]
          end
        end

        # Returns how many of the keys there were. What the block gives for each key goes first, uncounted.
        def delete(command, keys, &)
          locks = keys.map(&)
          with_node(keys.first) do |node|
            by_slot do
              first = commands_for(command, locks)
              pipeline(node, first + commands_for(command, keys)).drop(first.size).sum
            end
          end
        end

        def expire(keys, seconds)
          with_node(keys.first) { |node| pipeline(node, keys.map { ["EXPIRE", _1, seconds] }) }
        end

        # Yields each batch of keys that match, and deletes those that the block gives back. It is also given
        # a way to read the start of some keys' values, which is nil for any that is not a String.
        def delete_scanned(pattern)
          each_node do |node|
            scan(node, pattern).each_slice(SCAN_BATCH) do |keys|
              doomed = yield keys, ->(some, bytes) { starts(node, some, bytes) }
              pipeline(node, doomed.map { ["UNLINK", _1] })
            end
          end
        end

        # A cluster takes no command whose keys are in several hash slots, even behind one address.
        def slots? = @has_slots

        # Runs the block again if that is how it first shows.
        def by_slot
          yield
        rescue *errors => e
          raise unless e.message.include?("CROSSSLOT")

          @has_slots = true
          yield
        end

        private

        def starts(node, keys, bytes)
          strings = keys.zip(pipeline(node, keys.map { ["TYPE", _1] })).filter_map { _1 if _2 == "string" }
          keys.map(&strings.zip(pipeline(node, strings.map { ["GETRANGE", _1, 0, bytes - 1] })).to_h)
        end

        def commands_for(name, keys) = @has_slots ? keys.map { [name, _1] } : [[name, *keys]]

        # If the reads work alone, it was a PTTL that Redis refused.
        def with_ttls(node, reads, keys)
          return pipeline(node, reads) if @pttl_refusal && Native.uptime < @next_pttl

          pipeline(node, reads + keys.map { ["PTTL", _1] }).tap { @pttl_refusal = nil }
        rescue *refusals => e
          raise unless e.message.match?(/pttl/i)

          pipeline(node, reads).tap do
            @next_pttl = Native.uptime + PTTL_BACKOFF
            @pttl_refusal = Log.one_line(e.message)
          end
        end

        def pipeline(client, commands) = client.pipelined { |batch| commands.each { batch.call_v(_1) } }
        def current?(node) = !@sentinels || @sentinels.follow(client_of(node))
        def configs = [].tap { |all| each_node { all << config_of(_1) } }
        def config_of(node) = client_of(node)&.config
      end
    end
  end
end
