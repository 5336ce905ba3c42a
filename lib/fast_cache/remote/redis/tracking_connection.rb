# frozen_string_literal: true

require "io/nonblock"
require "socket"

module FastCache
  module Remote
    module Redis
      # A listener's connections to one server: one that Redis reports changes on, and one for the canary.
      # redis-client opens them, with the store's own credentials. Rust reads a plain socket itself. With TLS
      # it has one end of a pair of sockets, and Ruby relays the bytes, so those invalidations do wait for the GVL.
      class TrackingConnection
        SHORTEST_TIMEOUT = 1.0
        # How much longer a relay is given, since busy threads hold it up.
        RELAY_ALLOWANCE = 5
        CHUNK = 65_536
        MOST_AT_ONCE = 16 * CHUNK

        def initialize(config)
          @config = config
          @writer = config.new_client
          @connection = @stream = @near = @far = @hello = nil
        end

        def timeout = [@config.read_timeout.to_f, SHORTEST_TIMEOUT].max * (@config.ssl? ? RELAY_ALLOWANCE : 1)

        # Raises unless the server is up, and takes the password.
        def reach
          @writer.call_v(["PING"])
        rescue RedisClient::PermissionError
          nil
        end

        # Returns the socket for Rust, which also reads the answer to the last command here.
        def track(prefix)
          @connection = @config.new_client.pubsub
          @stream = %i[@raw_connection @io @io].inject(@connection) { _1.instance_variable_get(_2) }
          raise IOError, "this redis-client keeps its socket elsewhere" unless @stream

          @connection.call_v(%w[HELLO 3])
          reply = @connection.next_event(timeout) || IOError.new("no answer in #{timeout} s")
          raise reply if reply.is_a?(Exception)

          @hello = reply.is_a?(Hash) ? reply : {}
          @connection.call_v(%w[CLIENT TRACKING ON BCAST] + (prefix.empty? ? [] : ["PREFIX", prefix]))
          @near, @far = UNIXSocket.pair unless @stream.is_a?(IO)
          (@far || @stream).tap { _1.nonblock = true }
        end

        # Whether an invalidation always comes before the answer to a later ping. From Redis 8 on it may not.
        def keeps_order? = @hello["server"] == "valkey" || (@hello["server"] == "redis" && @hello["version"].to_i < 8)

        # Tracked reads need PTTL. It is tried first, since the canary's invalidation ends the proof.
        def touch(canary) = [["PTTL", canary], ["SET", canary, "1", "PX", "1"]].each { @writer.call_v(_1) }

        # Passes on what has come, and returns the sockets on which to wait for more. If the server has
        # gone, Rust learns of it as it would on a plain socket.
        def relay
          return [] unless @near

          @far.close
          [[@near, @stream], [@stream, @near]].each { move(*_1) }.first
        rescue IOError, SystemCallError, OpenSSL::SSL::SSLError
          quietly { @near.shutdown }
          []
        end

        def close_writer = @writer.close

        # Shutting down wakes Rust's thread, and ends the connection even if a forked child still has its socket.
        def close
          [@stream&.to_io, @near].each { |socket| quietly { socket&.shutdown } }
          [@connection, @writer, @near, @far].each { |one| quietly { one&.close } }
        end

        # For a forked child. Closing the connection itself would end its parent's TLS session.
        def abandon = [@stream&.to_io, @near, @far].each { |socket| quietly { socket&.close } }

        private

        # In one write, since each gives up the GVL.
        def move(from, to)
          all = "".b
          while all.bytesize < MOST_AT_ONCE && (bytes = from.read_nonblock(CHUNK, exception: false)).is_a?(String)
            all << bytes
          end
          to.write(all) unless all.empty?
          raise EOFError unless bytes
        end

        def quietly
          yield
        rescue IOError, SystemCallError
          nil
        end
      end
    end
  end
end
