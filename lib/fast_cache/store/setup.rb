# frozen_string_literal: true

require "monitor"
require_relative "gate"
require_relative "reloading"

module FastCache
  module Store
    # Gives a new store, or a copy of one, its parts.
    module Setup
      OPTION_CLASSES = [ActiveSupport::Duration, ActiveSupport::HashWithIndifferentAccess].freeze
      private_constant :OPTION_CLASSES

      private

      def assemble(configuration)
        @configuration = configuration
        @table = Reloading.watch(configuration.table)
        @tier = configuration.tier
        @instrument = configuration.instrument
        @monitor = Monitor.new
        @flights = Flights.new(@tier.host_flights)
        open_fast_path
      end

      # As with MemoryStore, a copy shares the entries and the options.
      def initialize_copy(_original)
        super
        open_fast_path
      end

      def marshal_dump
        raise TypeError, "#{self.class} cannot be dumped: its entries live outside Ruby"
      end

      def open_fast_path
        @gate = Gate.new(self, @configuration)
        @native = Native::FastPath.new(@table, self, @gate, OPTION_CLASSES, @max_key_size || @tier.max_key_size,
                                       @configuration.by_reference?, @instrument == :misses)
        @fast = @tier.attach(self, @native)
      end

      def customized? = @native.customized?
    end
  end
end
