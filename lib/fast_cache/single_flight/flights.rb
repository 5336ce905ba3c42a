# frozen_string_literal: true

require_relative "../cleanup"
require_relative "../config/setting"
require_relative "flight"
require_relative "passenger"

module FastCache
  # Waiting for another caller's +fetch+ block, in the store and in Cache. Callers wait for each other
  # only while they share a lease, which any write or removal of the key ends.
  module SingleFlight
    # The flights in this process. It takes no Mutex, so it works in a signal handler.
    class Flights
      # This bounds what callers that never return leave behind.
      MAX_FLIGHTS = 100_000

      # +circles+ make a caller that leads this process wait for others: those of its host, then other hosts.
      def initialize(circles = [])
        @circles = circles.compact
        @table = Native::ObjectTable.new(MAX_FLIGHTS, Config::Setting::NO_LIMIT)
      end

      # Yields a Passenger until the block gives something other than MISS. The block should take a lease,
      # and board if the key still has no value. +look+ gives the cached value or MISS, and +keep+ is for Flight#fly.
      def share(look:, keep:)
        passenger = Passenger.new(self, look, keep)
        while true # rubocop:disable Style/InfiniteLoop -- `loop` would swallow the block's StopIteration
          value = yield passenger
          return value unless Native::MISS.equal?(value)
        end
      end

      # Yields a new flight, and the one that is ahead of it, if any.
      def take_off(name)
        flight = Flight.new
        Cleanup.ensuring(-> { finish(name, flight) }) { yield flight, ahead_of(name, flight) }
      end

      # Runs the block, unless a caller anywhere is running one for this lease and version. It never waits.
      def unless_flying(lease, version, &generate)
        name = [lease&.number, version]
        lease && take_off(name) do |flight, ahead|
          lease.own = false
          claim(name, lease, nil) { fly_alone(flight, lease, &generate) if _1 == :claimed } unless ahead
        end
      end

      def alone? = @circles.empty?

      # Yields :claimed once each circle has, or else what the first to differ says. See Host#claim.
      def claim(name, lease, is_worth_it, circles = @circles, &block)
        return yield :claimed if circles.empty?

        circles.first.claim(name, lease, is_worth_it) do |standing|
          standing == :claimed ? claim(name, lease, is_worth_it, circles.drop(1), &block) : yield(standing)
        end
      end

      private

      def fly_alone(flight, lease, &)
        lease.own = true
        Cleanup.ensuring(-> { lease.release }) { flight.fly(->(_) {}, &) if lease.held? }
      end

      def ahead_of(name, flight)
        loop do
          ahead = @table.peek(name, nil)
          return ahead if ahead && !ahead.over?
          return if @table.replace(name, ahead, flight.start)
        end
      end

      def finish(name, flight)
        flight.land
        @table.discard(name, flight)
      end
    end
  end
  private_constant :SingleFlight
end
