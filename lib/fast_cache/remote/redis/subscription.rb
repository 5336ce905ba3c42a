# frozen_string_literal: true

require "securerandom"
require_relative "line"

module FastCache
  module Remote
    module Redis
      # A Line to each server, which Native::Listener reads once they are open.
      class Subscription
        # The server is up, but will not report changes.
        Refused = Class.new(StandardError)
        PROVING_STEP = 0.001

        def initialize(post, servers)
          @post = post
          @servers = servers
          @lines = []
          @native = @ended = nil
        end

        # A proxy can accept tracking and deliver nothing, so nothing is trusted until a canary's notice comes.
        def prove(canary_prefix)
          @view = @servers.view!
          @servers.configs(@view).each { @lines << Line.new(_1) }
          @lines.each(&:reach)
          begin
            listen("#{canary_prefix}fast_cache:canary:#{SecureRandom.hex}".b)
          rescue StandardError => e
            @lines.each(&:reach) # Raises if a server has gone, which is no refusal.
            raise Refused, "Redis does not report changes (#{Log.one_line(e.message)})"
          end
          @lines.each(&:close_writer)
        end

        # Waits, and then raises an IOError if notices may have been missed.
        def keep_up(seconds)
          wait(seconds)
          return unless @view.asked_at

          view = @servers.view!
          raise IOError, "Sentinel names another master" unless view.digest == @view.digest

          @native.vouched_at = view.asked_at
        end

        def close
          @native&.stop
          @lines.each(&:close)
          @ended&.close
        end

        def abandon = @lines.each(&:abandon)

        private

        def listen(canary)
          start(@lines.map { _1.track(@servers.prefix) }, canary)
          await("no answer came") { @native.tracking? }
          @lines.each { _1.touch(canary) }
          await("no notice came for a test key") { @native.proven? }
        end

        # Rust's thread has the other end of a pipe, which so becomes readable when that ends.
        def start(sockets, canary)
          @ended, lifeline = IO.pipe
          @native = Native::Listener.start(post: @post, sockets:, lifeline:, canary:, patience:,
                                           servers: @view.digest, vouched_at: @view.asked_at || Float::INFINITY,
                                           ping_every: @servers.ping_every)
        ensure
          lifeline&.close
        end

        def patience = @lines.map(&:patience).max

        def await(complaint)
          deadline = Native.uptime + patience
          until yield
            raise IOError, complaint if Native.uptime > deadline

            wait(PROVING_STEP)
          end
        end

        def wait(seconds)
          deadline = Native.uptime + seconds
          until (reason = @native.failure) || (left = deadline - Native.uptime) <= 0
            IO.select([@ended, *@lines.flat_map(&:relay)], nil, nil, left)
          end
          raise IOError, reason if reason
        end
      end
    end
  end
end
