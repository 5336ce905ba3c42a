# frozen_string_literal: true

require_relative "../cleanup"
require_relative "flight"

module FastCache
  # Running a +fetch+ block once for many callers, in the store and in Cache. Callers wait for each other only
  # while they share a lease, which any write or removal of the key ends.
  module SingleFlight
    # One caller who has missed. It runs its block once it has a lock for the process, and for the host and the
    # fleet where there are such. Each lock has +try_acquire+, which gives the holder or nil, +wait+, which is
    # false if that would be a deadlock, and +release+.
    class Waiter
      MISS = Native::MISS
      # After waiting for this many runs that gave nothing, it runs its own block at once.
      MAX_FAILURES = 2

      # +makers+ make the locks, with the process's first. +miss+ is a Fetch or an ObjectMiss.
      def initialize(makers, miss)
        @makers = makers
        @miss = miss
        @give_up_at = Native.uptime + Flight::TIMEOUT
        @failures = 0
      end

      # The block's value, or that of the caller whose block it waited for.
      def call(&)
        while MISS.equal?(value = attempt(waits: true, &))
          @failures += 1
        end
        value
      end

      # The same, but MISS if it would have to wait.
      def try(&) = attempt(waits: false, &)

      private

      def attempt(waits:, &run)
        locks = []
        Cleanup.ensuring(-> { release(locks) }) do
          value = @miss.look_under_lease
          next value unless MISS.equal?(value)

          lease = @miss.lease
          next run.call if lease.nil? || (waits && (lease.outcome == :stalled || given_up?))

          conclude(acquire_all(locks, lease, waits), lease, locks.first, &run)
        end
      end

      def acquire_all(locks, lease, waits)
        lease.own = false
        standing = :acquired
        while standing == :acquired && (maker = @makers[locks.size])
          locks << maker.call(lease, @miss.version)
          standing = acquire(locks.last, lease, waits)
        end
        standing
      end

      # :acquired, :busy, :deadlocked, or :over if the run that was ahead has ended.
      def acquire(lock, lease, waits)
        awaited = nil
        while lease.held? && !given_up?
          holder = lock.try_acquire
          return lease.held? ? :acquired : :over unless holder
          return :busy unless waits
          break if (awaited ||= holder) != holder
          return :deadlocked unless lock.wait(@give_up_at)
        end
        :over
      end

      def conclude(standing, lease, process_lock)
        return MISS if standing == :busy
        return @miss.look(process_lock.shared) if standing == :over

        # After a deadlock, the value to be stored is still that of the run ahead.
        standing == :acquired ? lease.own = true : lease.release
        value = yield
        process_lock.share { @miss.share(value) } if standing == :acquired
        value
      end

      # The lease goes before any waiter wakes, so that after a failure they take a new one.
      def release(locks)
        @miss.lease&.release
        locks.reverse_each(&:release)
      end

      def given_up? = @failures >= MAX_FAILURES || Native.uptime >= @give_up_at
    end
  end
  private_constant :SingleFlight
end
