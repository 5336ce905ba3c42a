# frozen_string_literal: true

require_relative "flights"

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
      # One caller's share, with Native::Lease's methods.
      Share = Struct.new(:table, :key, :number, :own) do
        def held? = number&.held || false

        def release
          if own && number
            number.held = false
            table.discard(key, number)
          end
          self.number = nil
        end
      end

      # False until the first is taken, which spares other writes a lookup.
      attr_reader :in_use

      def initialize
        # A key that its block changes cannot be found to be removed. The limit bounds what such keys leave behind.
        @table = Native::ObjectTable.new(Flights::MAX_FLIGHTS, Config::Setting::NO_LIMIT)
        @in_use = false
      end

      def with(key)
        @in_use = true
        share = Share.new(@table, key)
        Cleanup.ensuring(-> { share.release }) do
          take(share, key) until share.held?
          yield share
        end
      end

      def revoke(key) = @table.peek(key, nil)&.held = false

      def revoke_all = @table.snapshot.each_slice(3) { |_, lease| lease.held = false }

      private

      def take(share, key)
        found = @table.peek(key, nil)
        share.own = !found&.held
        share.number = share.own ? ObjectLease.new : found
        share.number.held = false if share.own && !@table.replace(key, found, share.number)
      end
    end
  end
end
