# frozen_string_literal: true

require_relative "audit"
require_relative "subscription"

module FastCache
  module Remote
    module Redis
      # A thread that takes the table's listener lock whenever nobody is keeping it, and then keeps a Subscription
      # alive. The invalidations themselves never pass through it.
      class Listener
        # Seconds between looks at the listener lock.
        LONGEST_LOOK = 0.25
        # A shorter silence is more likely a busy host than a stopped process.
        LEAST_TIMEOUT = 0.5
        # Seconds between tries, which double within these bounds.
        PAUSES = { connecting: 0.05..2.0, untracked: 0.5..30.0 }.freeze

        def initialize(table, servers, status, canary_prefix:, shared:)
          @table = table
          @servers = servers
          @status = status
          @canary_prefix = canary_prefix
          @shared = shared
          @look = [servers.ping_every, LONGEST_LOOK].min
          @subscription = nil
        end

        # +invalidator+ is a WeakRef, so that the thread ends when the program drops its store.
        def start(invalidator)
          @invalidator = invalidator
          @listener_lock = take_listener_lock
          @thread = Thread.new { run }
          @thread.name = "fast_cache listener"
          @thread.thread_variable_set(:fork_safe, true) # Puma reads this
        end

        def stop = @thread.kill.join
        def alive? = @thread.alive?
        def abandon = @subscription&.abandon
        def inspect = "#<fast_cache listener>"

        private

        def take_listener_lock
          @table.take_listener_lock([Servers::PINGS_PER_STALENESS * @servers.ping_every, LEAST_TIMEOUT].max)
        end

        def on_duty? = @invalidator.weakref_alive? && @listener_lock.keep

        # It starts with interrupts masked, so that the listener lock is given up however early it is killed.
        def run
          Thread.handle_interrupt(Object => :immediate) do
            while @invalidator.weakref_alive?
              @listener_lock ||= take_listener_lock
              @listener_lock ? serve : sleep(@look)
            end
          end
        ensure
          @listener_lock&.resign
        end

        def serve
          @pause = 0
          while on_duty?
            state = listen_until_failure
            @pause = (@pause * 2).clamp(PAUSES.fetch(state))
            rest(@pause * SecureRandom.rand(0.75..1.25))
          end
          @listener_lock.resign
          @listener_lock = nil
          @status.listener_resigned
        end

        def rest(seconds)
          deadline = Native.uptime + seconds
          sleep((deadline - Native.uptime).clamp(0, @look)) while Native.uptime < deadline && on_duty?
        end

        # Returns the state that it leaves.
        def listen_until_failure
          @subscription = Subscription.new(@listener_lock, @servers)
          Cleanup.ensuring(-> { @subscription.close }) do
            audit = Audit.new(@table, @listener_lock, @servers.configs(@servers.view!))
            @subscription.prove(@canary_prefix)
            listen(audit)
          end
          enter(:connecting)
        rescue Subscription::Refused => e
          enter(:untracked) { @status.tracking_refused(e.message, @servers.max_staleness) }
        rescue StandardError => e
          enter(:connecting) { @status.listener_failed(e) }
        end

        def listen(audit)
          @pause = 0
          @status.listening
          while on_duty?
            @subscription.keep_up(@look)
            @table.listener_state(0.0) # Applies a private table's invalidations, even if nothing reads.
            audit.run_if_due { @invalidator.server_ids }
          end
        rescue IOError, WeakRef::RefError => e
          @status.listener_interrupted(e)
        end

        # Void copies only take up room. A shared table keeps them, since it also has the host's leases.
        def enter(state)
          yield if block_given?
          @table.clear unless @shared || (state == :untracked && @table.listener_state(0.0) == state)
          @listener_lock.public_send(state)
          state
        end
      end
    end
  end
end
