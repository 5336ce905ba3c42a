# frozen_string_literal: true

require "weakref"
require_relative "subscription"

module FastCache
  module Remote
    module Redis
      # A thread that keeps one server's Subscription alive and tells the Feed what it hears.
      class Listener
        PINGS_PER_STALENESS = 4
        LONGEST_PING_INTERVAL = 5.0
        # Seconds between tries, which double within these bounds.
        PAUSES = { connecting: 0.05..2.0, untracked: 0.5..30.0 }.freeze

        # +heard_at+ is when the last answered ping was sent. Every change before then has been passed on.
        attr_reader :state, :heard_at, :error

        def initialize(feed, server, prefix:, max_staleness:)
          # Weak, so that the thread ends when the program drops its store.
          @feed = WeakRef.new(feed)
          @server = server
          @subscription = nil
          @prefix = prefix
          @interval = [max_staleness / PINGS_PER_STALENESS, LONGEST_PING_INTERVAL].min
          @state = :connecting
          @pause = 0
        end

        def start
          @thread = Thread.new { Thread.handle_interrupt(Object => :immediate) { run } }
          @thread.name = "fast_cache listener"
          @thread.thread_variable_set(:fork_safe, true) # Puma reads this
        end

        def stop = @thread.kill.join

        def alive? = @thread.alive?

        def abandon = @subscription&.abandon

        def inspect = "#<fast_cache listener #{state}>"

        private

        def feed = @feed.__getobj__

        def run
          loop do
            listen_until_failure
            @pause = (@pause * 2).clamp(PAUSES.fetch(state))
            sleep(@pause * SecureRandom.rand(0.75..1.25))
          end
        rescue WeakRef::RefError
          nil
        end

        def listen_until_failure
          @subscription = Subscription.new(@server.listener_config, @prefix)
          Cleanup.ensuring(-> { [@subscription, @server].each(&:close) }) do
            @subscription.prove
            listen(@subscription)
          end
        rescue Subscription::Refused => e
          report(:untracked, e.message)
        rescue StandardError => e
          report(:connecting, "#{e.class}: #{e.message}")
        end

        def listen(subscription)
          loop do
            sent_at = Native.uptime
            subscription.ping { feed.invalidate(_1) }
            raise Subscription::Broken, "Sentinel names another master" unless @server.still_master?

            @heard_at = sent_at
            @pause = 0
            report(:listening)
            subscription.each_notice_until(sent_at + @interval) { feed.invalidate(_1) }
          end
        end

        def report(state, error = nil)
          @error = error
          @state = state
          feed.heard_from(self)
        end
      end
    end
  end
end
