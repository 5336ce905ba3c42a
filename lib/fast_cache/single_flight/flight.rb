# frozen_string_literal: true

module FastCache
  module SingleFlight
    # One run of a +fetch+ block, which other callers can wait for.
    class Flight
      # Whatever stops when it waits: a fiber under a scheduler, otherwise its whole thread.
      Runner = Struct.new(:waiting_for)

      RUNNER = :fast_cache_runner
      # The flights that this fiber is inside. Threads and fibers that it starts inherit the list.
      ENCLOSING = :fast_cache_flights
      # A runner can be stuck in ways that nothing here can see, so no flight is awaited beyond this age, and no
      # caller waits longer in all.
      TIMEOUT = 30.0
      LONGEST_CHAIN = 1000
      # This bounds what callers that never return leave behind.
      MAX_COUNT = 100_000

      def self.thread_runner
        Thread.current.thread_variable_get(RUNNER) || Thread.current.thread_variable_set(RUNNER, Runner.new)
      end

      def self.runner
        Fiber.current_scheduler ? Thread.current[RUNNER] ||= Runner.new : thread_runner
      end

      attr_accessor :result

      def initialize
        @runner = Flight.runner
        @thread = Thread.current
        @pid = Process.pid
        @finished = Thread::Queue.new
        @awaited = false
        @result = nil
      end

      def start
        @deadline = now + TIMEOUT
        self
      end

      def awaited? = @awaited
      def finish = @finished.close

      # Whether there is nothing left to wait for. A fork leaves other threads' flights behind.
      def over? = @finished.closed? || @pid != Process.pid || !@thread.alive? || now >= @deadline

      # Returns false at once if waiting would be a deadlock.
      def wait(give_up_at)
        waiter = Flight.runner
        outer = waiter.waiting_for
        Cleanup.ensuring(-> { waiter.waiting_for = outer }) do
          # Announced before looking for a cycle, so that of two who close one, at least one sees it.
          waiter.waiting_for = self
          next false if needs?(waiter)

          @awaited = true
          @finished.pop(timeout: [[@deadline, give_up_at].min - now, 0].max)
          true
        end
      end

      protected

      attr_reader :runner

      def held_up_by?(waiter)
        runner.equal?(waiter) || runner.equal?(Flight.thread_runner) || Fiber[ENCLOSING]&.include?(self) ||
          waiter.equal?(Flight.thread_runner) && @thread.equal?(Thread.current)
      end

      private

      def needs?(waiter)
        flight = self
        LONGEST_CHAIN.times do
          return false if flight.nil? || flight.over?
          return true if flight.held_up_by?(waiter)

          flight = flight.runner.waiting_for
        end
        true
      end

      def now = Native.uptime
    end
  end
end
