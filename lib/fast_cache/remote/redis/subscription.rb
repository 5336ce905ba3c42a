# frozen_string_literal: true

require "securerandom"

module FastCache
  module Remote
    module Redis
      # A connection on which Redis names every key that changes. A notice is yielded as its keys, or
      # as nil for a flush.
      class Subscription
        # The server is up, but will not report changes.
        Refused = Class.new(StandardError)
        # Notices may have been missed.
        Broken = Class.new(StandardError)

        SHORTEST_PATIENCE = 1.0
        # Waking costs more than a notice does, so when they come this close together some are left to gather.
        NAP = 0.001
        STEADY_STREAM = (0.00002..NAP)
        NO_CANARY = "no notice came for a test key"

        def initialize(config, prefix)
          @config = config
          @prefix = prefix
          @patience = [config.read_timeout.to_f, SHORTEST_PATIENCE].max
          @writer = config.new_client
          @connection = @socket = nil
        end

        def prove
          @writer.call_v(["PING"])
          begin
            track
            await_notice(change_canary)
          rescue StandardError => e
            @writer.call_v(["PING"]) # Raises if the server has gone, which is no refusal.
            raise Refused, "Redis does not report changes (#{e.message})"
          end
          @writer.close
        end

        # Yields the notices that come before the answer.
        def ping(&)
          echo = SecureRandom.hex(8)
          @connection.call_v(["PING", echo])
          until (event = next_event) == echo
            yield keys_of(event)
          end
        end

        def each_notice_until(deadline)
          napping = true
          while (start = Native.uptime) < deadline && (event = @connection.next_event(deadline - start))
            waited = Native.uptime - start
            yield keys_of(event)
            napping &&= nap if STEADY_STREAM.cover?(waited)
          end
        end

        # Shutting down ends the connection even if a forked child still has its socket.
        def close
          @socket.shutdown if @socket && !@socket.closed?
        rescue IOError, SystemCallError
          nil
        ensure
          close_quietly(@connection, @writer)
        end

        # For a forked child. Closing the connection itself would end its parent's TLS session.
        def abandon = close_quietly(@socket)

        private

        def close_quietly(*all)
          all.compact.each do |one|
            one.close
          rescue IOError, SystemCallError
            nil
          end
        end

        # False if it overslept, as it does when other threads hold the GVL.
        def nap
          start = Native.uptime
          sleep NAP
          Native.uptime - start < 5 * NAP
        end

        def track
          @connection = @config.new_client.pubsub
          @socket = %i[@raw_connection @io @io].inject(@connection) { _1.instance_variable_get(_2) }&.to_io
          raise Broken, "this redis-client keeps its socket elsewhere" unless @socket

          [%w[HELLO 3], %w[CLIENT TRACKING ON BCAST] + (@prefix.empty? ? [] : ["PREFIX", @prefix])].each do |command|
            @connection.call_v(command)
            reply = next_event
            raise reply if reply.is_a?(Exception)
          end
        end

        # A proxy can accept tracking and deliver nothing. PTTL is tried because tracked reads need it.
        def change_canary
          canary = "#{@prefix}fast_cache:canary:#{SecureRandom.hex}".b
          [["SET", canary, "1", "PX", "1"], ["PTTL", canary]].each { @writer.call_v(_1) }
          canary
        end

        def await_notice(canary)
          deadline = Native.uptime + (10 * @patience)
          while Native.uptime < deadline
            keys = keys_of(next_event(NO_CANARY))
            return if keys&.any? { _1.b == canary }
          end
          raise Broken, NO_CANARY
        end

        def next_event(complaint = "no answer in #{@patience} s")
          @connection.next_event(@patience) or raise Broken, complaint
        end

        # A wait that ends in the middle of a notice also lands here, on the rest of it.
        def keys_of(event)
          return event.last if event in ["invalidate", Array | nil]

          raise Broken, event.is_a?(Exception) ? event.message : "an unexpected reply"
        end
      end
    end
  end
end
