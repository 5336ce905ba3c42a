# frozen_string_literal: true

require_relative "../config/setting"
require_relative "waiter"

module FastCache
  module SingleFlight
    # A Waiter's lock among a process's threads and fibers. It takes no Mutex, so it works in a signal handler.
    class ProcessLock
      def self.maker
        flights = Native::ObjectTable.new(Flight::MAX_COUNT, Config::Setting::NO_LIMIT)
        ->(lease, version) { new(flights, version ? [lease.number, version] : lease.number) }
      end

      def initialize(flights, name)
        @flights = flights
        @name = name
        @flight = Flight.new
        @enclosing = Fiber[Flight::ENCLOSING]
        @ahead = nil
      end

      def try_acquire
        until (found = @flights.peek(@name, nil)) && !found.over?
          next unless @flights.replace(@name, found, @flight.start)

          Fiber[Flight::ENCLOSING] = [*@enclosing, @flight]
          return
        end
        @ahead = found
      end

      def wait(give_up_at) = @ahead.wait(give_up_at)

      def release
        Fiber[Flight::ENCLOSING] = @enclosing
        @flight.finish
        @flights.discard(@name, @flight)
      end

      # Leaves the block's result for those who are waiting, if there are any.
      def share
        @flight.result = yield if @flight.awaited?
      end

      # What the holder that it waited for has left.
      def shared = @ahead&.result
    end
  end
end
