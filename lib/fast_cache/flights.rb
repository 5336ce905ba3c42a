# frozen_string_literal: true

require_relative "cleanup"
require_relative "flight"
require_relative "limit"

module FastCache
  # +single_flight+, for the store and for Cache. It takes no Mutex, so it works in a signal handler.
  class Flights
    # A key that its block changes cannot be found to be removed. This bounds what such keys leave behind.
    MAX_FLIGHTS = 100_000

    # After waiting for this many runs that gave nothing, a caller runs its own block at once.
    MAX_FAILURES = 2

    def initialize
      @table = Native::ObjectTable.new(MAX_FLIGHTS, Limit::NONE)
    end

    # Runs the block, unless another caller is running one for this key: then waits for its value.
    # +look+ gives the cached value or Native::MISS. +keep+ is for Flight#fly.
    def share(key, look:, keep:, &generate)
      flight = Flight.new
      Cleanup.ensuring(-> { finish(key, flight) }) { fly_or_wait(key, flight, look, keep, &generate) }
    end

    private

    def fly_or_wait(key, flight, look, keep, &)
      give_up_at = Native.uptime + Flight::PATIENCE
      failures = 0
      until (ahead = take_off(key, flight)).nil?
        return yield if failures == MAX_FAILURES || !ahead.wait(give_up_at)

        value = look.call
        value = ahead.result if Native::MISS.equal?(value)
        return value unless Native::MISS.equal?(value)

        failures += 1
      end
      # Another flight may have landed between the caller's miss and now.
      value = look.call
      Native::MISS.equal?(value) ? flight.fly(keep, &) : value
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
