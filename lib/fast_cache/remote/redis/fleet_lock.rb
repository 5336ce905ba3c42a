# frozen_string_literal: true

require_relative "lock"

module FastCache
  module Remote
    module Redis
      # A SingleFlight::Waiter's lock among hosts. If Redis gives none, the host's own is enough.
      class FleetLock
        # Whether this fiber, or one that started it, has a lock.
        ENCLOSED = :fast_cache_fleet
        # Seconds between looks at the wakeup, which is in memory.
        GLANCE = 0.001..0.004
        # Seconds between looks at Redis. With no invalidations to go by, they double from the least.
        BACKOFF = 0.005..0.1
        BACKOFF_WHILE_TRACKED = 1.0

        def self.maker(*parts) = ->(lease, version) { new(*parts, lease, version) }

        # Its caller leads its host, so the lease ends for all of them when this one is done with it.
        def initialize(table, source, invalidator, lease, version)
          @table = table
          @invalidator = invalidator
          @lease = lease
          @lease.own = true
          @lock = Lock.new(source, lease.key, [version, *lease.state])
          @enclosed = Fiber[ENCLOSED]
          # A caller that has a lock may be closing a cycle that nobody can see.
          @deadline = @enclosed ? Native.uptime + Lock::LIFE : Float::INFINITY
          @backoff = 0
          @wakeup = nil
        end

        # The wakeup is a placeholder under the lock's name, which an invalidation of any change to the lock removes.
        def try_acquire
          @wakeup = @table.lease(@lock.name)
          holder = @lock.take
          return holder if holder

          @wakeup&.release
          Fiber[ENCLOSED] = true
          @lease.lock = @lock if @lock.taken?
          @lease.release_if_changed unless @lock.taken? && @lock.bytes == @lease.bytes
        end

        def wait(give_up_at)
          return false if Native.uptime > @deadline

          sleep_until_woken(give_up_at)
          @wakeup&.release
          @lease.release_if_changed
          true
        end

        def release
          Fiber[ENCLOSED] = @enclosed
          @wakeup&.release
          @lock.release
        end

        private

        def sleep_until_woken(give_up_at)
          start = Native.uptime
          @backoff = (2 * @backoff).clamp(BACKOFF)
          while @lease.held? && Native.uptime < give_up_at
            waited = Native.uptime - start
            break if tracked? ? !@wakeup.held? || waited >= BACKOFF_WHILE_TRACKED : waited >= @backoff

            sleep((waited / 10).clamp(GLANCE))
          end
        end

        def tracked? = @wakeup && !@wakeup.outcome && @table.tracks?(@lease.key, @invalidator.policy([@lease.key]))
      end
    end
  end
end
