# frozen_string_literal: true

module FastCache
  module SingleFlight
    # One caller who has missed, and its waiting so far.
    class Passenger
      # After waiting for this many runs that gave nothing, it runs its own block at once.
      MAX_FAILURES = 2

      def initialize(flights, look, keep)
        @flights = flights
        @look = look
        @keep = keep
        @give_up_at = Native.uptime + Flight::PATIENCE
        @failures = 0
      end

      # Runs the block, unless someone with the same lease and version is running theirs: then waits for
      # their value. Gives MISS if there is none, and the caller must try again with a new lease.
      def board(lease, version, &generate)
        return yield if lease.nil? || out_of_patience?

        name = [lease.number, version]
        value = @flights.take_off(name) do |flight, ahead|
          ahead ? follow(ahead, lease, &generate) : lead(flight, name, lease, &generate)
        end
        @failures += 1 if Native::MISS.equal?(value)
        value
      end

      private

      def out_of_patience? = @failures >= MAX_FAILURES || Native.uptime >= @give_up_at

      def follow(ahead, lease, &)
        lease.own = false
        return run_unstored(lease, &) unless ahead.wait(@give_up_at)

        value = @look.call
        Native::MISS.equal?(value) ? ahead.result : value
      end

      # Another flight may have landed since the lease was taken.
      def lead(flight, name, lease, &generate)
        return lease.held? ? run(flight, lease, &generate) : @look.call if @flights.alone?

        lease.own = false
        @flights.claim(name, lease, -> { lease.held? && !out_of_patience? }) do |standing|
          case standing
          when :claimed then run(flight, lease, &generate)
          when :deadlocked then run_unstored(lease, &generate)
          else @look.call
          end
        end
      end

      # The lease goes before any waiter wakes, so that after a failure they take a new one.
      def run(flight, lease, &generate)
        lease.own = true
        Cleanup.ensuring(-> { lease.release }) { flight.fly(@keep, &generate) }
      end

      # Waiting would be a deadlock. The value to be stored is still that of the run ahead.
      def run_unstored(lease)
        lease.release
        yield
      end
    end
  end
end
