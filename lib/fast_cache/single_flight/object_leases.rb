# frozen_string_literal: true

require_relative "process_lock"

module FastCache
  module SingleFlight
    # What all who share one lease in a Cache have in common. Rust reads +@held+.
    class ObjectLease
      attr_accessor :held

      def initialize
        @held = true
      end
    end

    # Leases for Cache, whose keys are objects and so cannot go in a record.
    class ObjectLeases
      # False until the first is taken, which spares other writes a lookup.
      attr_reader :in_use

      def initialize
        # A key that its block changes cannot be found to be removed. The limit bounds what such keys leave behind.
        @table = Native::ObjectTable.new(Flight::MAX_COUNT, Config::Setting::NO_LIMIT)
        @in_use = false
      end

      def miss(entries, key)
        @in_use = true
        ObjectMiss.new(entries, @table, key)
      end

      def revoke(key) = @table.peek(key, nil)&.held = false

      def revoke_all = @table.snapshot.each_slice(3) { |_, lease| lease.held = false }
    end

    # A Cache's miss, as a Waiter asks of it. It is its own share in a lease, with Native::Lease's methods.
    class ObjectMiss
      attr_reader :number
      attr_writer :own

      def initialize(entries, leases, key)
        @entries = entries
        @leases = leases
        @key = key
        @number = @own = nil
      end

      def version = nil
      def lease = self

      def look_under_lease
        take_lease until held?
        look(nil)
      end

      def look(shared) = @entries.peek(@key, shared ? shared.first : Native::MISS)
      def share(value) = [value]

      def held? = @number&.held || false
      def outcome = nil

      def release
        if @own && @number
          @number.held = false
          @leases.discard(@key, @number)
        end
        @number = nil
      end

      private

      def take_lease
        found = @leases.peek(@key, nil)
        @own = !found&.held
        @number = @own ? ObjectLease.new : found
        @number.held = false if @own && !@leases.replace(@key, found, @number)
      end
    end
  end
end
