# frozen_string_literal: true

require_relative "cleanup"
require_relative "flight"
require_relative "setting"

module FastCache
  # +single_flight+, for the store and for Cache. It takes no Mutex, so it works in a signal handler.
  class Flights
    # A key that its block changes cannot be found to be removed. This bounds what such keys leave behind.
    MAX_FLIGHTS = 100_000

    # After waiting for this many runs that gave nothing, a caller runs its own block at once.
    MAX_FAILURES = 2

    # One caller's waiting so far.
    Wait = Struct.new(:give_up_at, :failures) do
      def over? = failures >= MAX_FAILURES || Native.uptime >= give_up_at
    end

    # +host+ is what makes a caller that leads this process wait for other processes.
    def initialize(host = nil)
      @host = host
      @table = Native::ObjectTable.new(MAX_FLIGHTS, Setting::NO_LIMIT)
    end

    # Runs the block, unless another caller is running one for this key: then waits for its value.
    # +look+ gives the cached value or Native::MISS. +keep+ is for Flight#fly.
    def share(key, look:, keep:, &generate)
      flight = Flight.new
      Cleanup.ensuring(-> { finish(key, flight) }) { fly_or_wait(key, flight, look, keep, &generate) }
    end

    private

    def fly_or_wait(key, flight, look, keep, &generate)
      wait = Wait.new(Native.uptime + Flight::PATIENCE, 0)
      until (ahead = take_off(key, flight)).nil?
        return yield if wait.over? || !ahead.wait(wait.give_up_at)

        value = look.call
        value = ahead.result if Native::MISS.equal?(value)
        return value unless Native::MISS.equal?(value)

        wait.failures += 1 + ahead.failures_awaited
      end
      # Another flight may have landed between the caller's miss and now.
      value = look.call
      Native::MISS.equal?(value) ? flight.fly(keep) { lead(key, flight, look, wait, &generate) } : value
    end

    def lead(key, flight, look, wait)
      return yield unless @host

      earlier_failures = wait.failures
      @host.share(key, look, wait) do
        flight.failures_awaited = wait.failures - earlier_failures
        flight.land if wait.over?
        yield
      end
    end

    # Returns nil if +flight+ now has the key, or else the flight that does.
    def take_off(key, flight)
      while true # rubocop:disable Style/InfiniteLoop -- `loop` would swallow a key's StopIteration
        ahead = @table.peek(key, nil)
        return ahead if ahead && !ahead.over?
        return if @table.replace(key, ahead, flight.start)
      end
    end

    def finish(key, flight)
      flight.land
      @table.discard(key, flight)
    end
  end
  private_constant :Flights
end
