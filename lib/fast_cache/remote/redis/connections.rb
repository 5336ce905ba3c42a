# frozen_string_literal: true

require_relative "clients"

module FastCache
  module Remote
    module Redis
      # Sends commands through the connections of Rails' Redis store. Each call goes to the server of its first key.
      class Connections
        SCAN_BATCH = 1000
        # Seconds for which reads do without PTTL, once Redis has refused it.
        PTTL_BACKOFF = 30.0
        # The client takes far longer over a command for each key.
        PTTL_OF_ALL = "local all = {} for i, key in ipairs(KEYS) do all[i] = redis.call('pttl', key) end return all"

        attr_reader :clients

        def initialize(redis, status)
          @clients = Clients.new(redis)
          @status = status
          @sentinels = nil
          @next_pttl = 0.0
          @has_slots = false
          @runs_scripts = true
        end

        # Those that can report changes, which is all or none; nil if that cannot be told yet.
        def servers(**)
          configs = @clients.configs
          servers = Servers.new(configs.all? { Servers.can_report?(_1) } ? configs : [], **)
          @sentinels = servers if servers.sentinel?
          servers
        rescue *@clients.errors
          nil # The read that follows meets the same error, and reports it.
        end

        # For the log, so with no user or password.
        def addresses
          @clients.configs.compact.map do |config|
            config.sentinel? ? "Sentinel's master #{config.name}" : config.path || "#{config.host}:#{config.port}"
          end
        end

        # Runs the block, whose calls to Redis then use a connection to the master that Sentinel now names.
        def on_master
          return yield unless @sentinels

          entered = false
          @clients.with("") do |client|
            @sentinels.follow(client)
            entered = true
            yield
          end
        rescue *@clients.errors
          entered == false ? yield : raise # Rails meets the same error, and reports it.
        end

        def call(key, command) = @clients.with(key) { _1.call_v(command) }
        def pipeline(key, commands) = @clients.with(key) { send_all(_1, commands) }

        # The payloads, and their TTLs if those are wanted and can be had.
        def read(keys, with_ttl)
          @clients.with(keys.first) do |client|
            is_demoted = with_ttl && @sentinels && !@sentinels.follow(client)
            replies = by_slot do
              reads = keys.one? ? [["GET", keys.first]] : commands_for("MGET", keys)
              (with_ttl ? with_ttls(client, reads, keys) : send_all(client, reads)).flatten(1)
            end
            [replies.shift(keys.size), is_demoted ? Array.new(keys.size, 0) : replies]
          end
        end

        # Returns how many of the keys there were. The +others+ go first, uncounted.
        def delete(command, keys, others)
          by_slot do
            first = commands_for(command, others)
            pipeline(keys.first, first + commands_for(command, keys)).drop(first.size).sum
          end
        end

        # Yields each batch of keys that match, and a Proc that sends commands to their server. No connection is held
        # meanwhile.
        def scan(pattern)
          @clients.count.times do |index|
            send = ->(commands) { @clients.at(index) { send_all(_1, commands) } }
            cursor = nil
            until cursor == "0"
              cursor, keys = send.call([["SCAN", cursor || "0", "MATCH", pattern, "COUNT", SCAN_BATCH]]).first
              yield keys, send
            end
          end
        end

        # INFO, or each shard's under its URL.
        def info
          all = @clients.map { |client, node| [fields(client.call_v(["INFO"])), client, node] }
          all.one? ? all.dig(0, 0) : all.to_h { |info, client, node| [node.id || client.server_url, info] }
        end

        # A cluster takes no command whose keys are in several hash slots, even behind one address.
        def slots? = @has_slots

        def commands_for(name, keys) = @has_slots ? keys.map { [name, _1] } : [[name, *keys]]

        # Runs the block again if a refusal is how that first shows.
        def by_slot
          yield
        rescue *@clients.errors => e
          raise unless e.message.include?("CROSSSLOT")

          @has_slots = true
          yield
        end

        private

        # A cluster gives a list.
        def fields(info) = info.is_a?(String) ? info.scan(/^(\w+):(.*?)\r?$/).to_h : Hash.try_convert(info) || {}

        # If the reads work alone, it was a PTTL that Redis refused.
        def with_ttls(client, reads, keys)
          return send_all(client, reads) if Native.uptime < @next_pttl

          send_with_ttls(client, reads, keys).tap { @status.allowed("PTTL") }
        rescue *@clients.errors => e
          raise unless e.message.match?(/pttl/i)

          send_all(client, reads).tap do
            @next_pttl = Native.uptime + PTTL_BACKOFF
            @status.refused("PTTL", e)
          end
        end

        def send_with_ttls(client, reads, keys)
          is_scripted = @runs_scripts && keys.size > 1 && !@has_slots
          ttls = is_scripted ? [["EVAL", PTTL_OF_ALL, keys.size, *keys]] : keys.map { ["PTTL", _1] }
          send_all(client, reads + ttls)
        rescue *@clients.errors => e
          raise unless is_scripted && e.message.match?(/eval|script/i)

          @runs_scripts = false
          retry
        end

        def send_all(client, commands)
          return commands.map { client.call_v(_1) } if commands.size < 2
          return client.send_all(commands) if client.is_a?(Wrapper)

          client.pipelined { |batch| commands.each { batch.call_v(_1) } }
        end
      end
    end
  end
end
