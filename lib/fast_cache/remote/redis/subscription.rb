# frozen_string_literal: true

require "securerandom"
require_relative "tracking_connection"

module FastCache
  module Remote
    module Redis
      # A TrackingConnection to each server, which Native::Listener reads once they are open.
      class Subscription
        # The server is up, but will not report changes.
        Refused = Class.new(StandardError)
        PROVING_STEP = 0.001

        def initialize(listener_lock, servers)
          @listener_lock = listener_lock
          @servers = servers
          @connections = []
          @native = @ended = nil
        end

        # A proxy can accept tracking and deliver nothing, so nothing is trusted until a canary's invalidation comes.
        def prove(canary_prefix)
          @view = @servers.view!
          @servers.configs(@view).each { @connections << TrackingConnection.new(_1) }
          @connections.each(&:reach)
          begin
            listen("#{canary_prefix}fast_cache:canary:#{SecureRandom.hex}".b)
          rescue StandardError => e
            @connections.each(&:reach) # Raises if a server has gone, which is no refusal.
            raise Refused, "Redis does not report changes (#{Log.one_line(e.message)})"
          end
          @connections.each(&:close_writer)
        end

        # Waits, and then raises an IOError if invalidations may have been missed.
        def keep_up(seconds)
          wait(seconds)
          return unless @view.asked_at

          view = @servers.view!
          raise IOError, "Sentinel names another master" unless view.digest == @view.digest

          @native.vouched_at = view.asked_at
        end

        def close
          @native&.stop
          @connections.each(&:close)
          @ended&.close
        end

        def abandon = @connections.each(&:abandon)

        private

        def listen(canary)
          start(@connections.map { _1.track(@servers.prefix) }, canary)
          await("no answer came") { @native.tracking? }
          @connections.each { _1.touch(canary) }
          await("no invalidation came for a test key") { @native.proven? }
        end

        # Rust's thread has the other end of a pipe, which so becomes readable when that ends.
        def start(sockets, canary)
          @ended, lifeline = IO.pipe
          @native = Native::Listener.start(listener_lock: @listener_lock, sockets:, lifeline:, canary:, timeout:,
                                           servers: @view.digest, vouched_at: @view.asked_at || Float::INFINITY,
                                           ping_every: @servers.ping_every,
                                           keeps_order: @connections.all?(&:keeps_order?))
        ensure
          lifeline&.close
        end

        def timeout = @connections.map(&:timeout).max

        def await(complaint)
          deadline = Native.uptime + timeout
          until yield
            raise IOError, complaint if Native.uptime > deadline

            wait(PROVING_STEP)
          end
        end

        def wait(seconds)
          deadline = Native.uptime + seconds
          until (reason = @native.failure) || (left = deadline - Native.uptime) <= 0
            IO.select([@ended, *@connections.flat_map(&:relay)], nil, nil, left)
          end
          raise IOError, reason if reason
        end
      end
    end
  end
end
