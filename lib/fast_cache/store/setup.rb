# frozen_string_literal: true

require "monitor"
require_relative "fixed_expiry"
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
        @secret_options = configuration.secret_options.presence
        @profiles_reads = configuration.profiles_reads?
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
        extend FixedExpiry if options[:expires_at]
        @gate = Gate.new(self, @configuration)
        @native = Native::FastPath.new(@table, self, @gate, OPTION_CLASSES, @max_key_size || @tier.max_key_size,
                                       @configuration.by_reference?, @instrument == :misses)
        @fast = @tier.attach(self, @native)
      end

      def shown(options) = @secret_options && options ? options.except(*@secret_options) : options

      def customized? = @native.customized?
    end
  end
end
