# frozen_string_literal: true

module FastCache
  module SingleFlight
    # A Waiter's lock among a host's processes. It is a claim in their shared file.
    class HostLock
      # The claims that this fiber is inside, by name. Threads and fibers that it starts inherit them.
      ENCLOSING = :fast_cache_claims
      # Seconds between tries, which double from the least.
      BACKOFF = 0.001..0.01

      def self.maker(table) = ->(lease, version) { new(table, "#{lease.number}\0#{version.to_s.b}") }

      def initialize(table, name)
        @table = table
        @name = name
        @enclosing = Fiber[ENCLOSING] || {}
        @claim = Native::Claim.new
        @backoff = 0
        @is_open = @is_deadlock = false
      end

      # Waiting is announced before looking, so that of two who close a cycle, at least one sees it.
      def try_acquire
        return @is_deadlock = true if @enclosing.key?(@name)

        @claim.open(@table, @name) unless @is_open
        @is_open = true
        announce(waiting: true)
        holder, is_holder_waiting = @claim.take
        @is_deadlock = is_holder_waiting && @enclosing.any?
        enter unless holder
        holder
      end

      def wait(_give_up_at)
        sleep(@backoff = (2 * @backoff).clamp(BACKOFF)) unless @is_deadlock
        !@is_deadlock
      end

      def release
        @claim.close
        announce(waiting: false)
        Fiber[ENCLOSING] = @enclosing
      end

      private

      def enter
        announce(waiting: false)
        Fiber[ENCLOSING] = @enclosing.merge(@name => @claim)
      end

      def announce(waiting:) = @enclosing.each_value { _1.waiting = waiting }
    end
  end
end
