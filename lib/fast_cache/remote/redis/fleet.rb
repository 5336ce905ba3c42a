# frozen_string_literal: true

require_relative "lock"

module FastCache
  module Remote
    module Redis
      # Waiting among hosts, for the one caller on each that SingleFlight lets through.
      class Fleet
        # Whether this fiber, or one that started it, has a lock.
        ENCLOSED = :fast_cache_fleet
        # Seconds between looks at the bell, which is in memory.
        GLANCE = 0.001..0.004
        # Seconds between looks at Redis. With no notices to go by, they double from the least.
        PAUSES = 0.005..0.1
        PAUSE_WITH_NOTICES = 1.0

        def initialize(table, source, feed)
          @table = table
          @source = source
          @feed = feed
        end

        # As SingleFlight::Host#claim. If Redis gives no lock, the host's claim is enough.
        def claim((_, version), lease, is_worth_it)
          lease.own = true
          lock = Lock.new(@source, lease.key, [version, *lease.state])
          enclosed = Fiber[ENCLOSED]
          Cleanup.ensuring(-> { leave(lock, enclosed) }) do
            deadline = enclosed ? Native.uptime + Lock::LIFE : Float::INFINITY
            standing = is_worth_it ? await(lock, lease, is_worth_it, deadline) : try(lock, lease)
            Fiber[ENCLOSED] = true
            yield standing
          end
        end

        private

        def try(lock, lease) = lock.take || !lease.unchanged? ? :over : (lease.lock = lock).then { :claimed }

        # A caller that has a lock may be closing a cycle that nobody can see, so it has a +deadline+.
        def await(lock, lease, is_worth_it, deadline)
          pause = 0
          awaited = nil
          loop do
            holder = with_bell(lock.name) do |bell|
              lock.take&.tap { wait(bell, lease.key, pause = (2 * pause).clamp(PAUSES), is_worth_it) }
            end
            return :over unless is_worth_it.call && lease.unchanged?
            return (lease.lock = lock).then { :claimed } unless holder
            return :over if (awaited ||= holder) != holder
            return :deadlocked if Native.uptime > deadline
          end
        end

        # A placeholder under the lock's name, which a notice of any change to the lock removes.
        def with_bell(name)
          bell = @table.lease(name).then { _1 unless _1.is_a?(Symbol) }
          yield bell
        ensure
          bell&.release
        end

        def wait(bell, key, pause, is_worth_it)
          start = Native.uptime
          while is_worth_it.call
            is_heard = bell && @table.tracks?(key, @feed.outlook([key]))
            waited = Native.uptime - start
            break if (is_heard && !bell.held?) || waited >= (is_heard ? PAUSE_WITH_NOTICES : pause)

            sleep((waited / 10).clamp(GLANCE))
          end
        end

        def leave(lock, enclosed)
          Fiber[ENCLOSED] = enclosed
          lock.release
        end
      end
    end
  end
end
