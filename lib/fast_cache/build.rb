# frozen_string_literal: true

module FastCache
  # A value that is being built. A fiber's builds form a stack, which the fibers and threads that it starts inherit.
  # Whatever has tags or is stale tells the ticket of each one that is open.
  class Build
    # Its methods, which a plain miss mixes into an object that it needs anyway. Rust reads the three variables, and
    # makes a ticket when there is first something to tell.
    module Methods
      STACK = Native::Ticket::STACK

      # nil if nothing that it was built from makes a difference to its write.
      attr_reader :ticket
      # The build that it is inside, and its table for as long as it is open.
      attr_reader :outer, :table

      # Runs a +fetch+ block, and tells the table how long that took.
      def run(table)
        started = Native.uptime
        start(table)
        yield
      ensure
        @table = nil
        table.time_block(started)
      end

      # Those that have finished are left out, so that they can be collected.
      def start(table)
        outer = Fiber[STACK]
        outer = outer.outer while outer && !outer.table
        @outer = outer
        @table = table
        Fiber[STACK] = self
      end

      def finish = @table = nil
    end

    include Methods

    def initialize(ticket = nil)
      @ticket = ticket
    end
  end
  private_constant :Build
end
