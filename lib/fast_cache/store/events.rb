# frozen_string_literal: true

require_relative "calls"
require_relative "counter_change"

module FastCache
  module Store
    # Instrumentation on the general path, which is where an app with an APM agent lives.
    module Events
      READ_HAS_WHOLE_KEY = ActiveSupport.version >= Gem::Version.new("7.2.0.a")
      private_constant :READ_HAS_WHOLE_KEY

      private

      # Rails' own builds the event's name and three Hashes on each call, for the same payload.
      def instrument(operation, key, options = nil, &block)
        read_key = profiled_key(key, options) if @profiles_reads && operation == :read
        return observe(operation, read_key, {}, &block) unless @instrument

        options = event_options(operation, options)
        name = Calls::EVENT_NAMES[operation]
        if !name || logger || customized?
          return super(operation, key, options) { observe(operation, read_key, _1, &block) }
        end

        payload = { key:, store: self.class.name }
        payload.merge!(options) if options
        ActiveSupport::Notifications.instrument(name, payload) { observe(operation, read_key, payload, &block) }
      end

      def event_options(operation, options)
        is_counter = operation == :write && options&.key?(CounterChange::OPTION)
        shown(is_counter ? options.except(CounterChange::OPTION) : options)
      end

      def profiled_key(key, options) = (READ_HAS_WHOLE_KEY ? key : normalize_key(key, options)).to_s

      def instrument_multi(operation, keys, options = nil)
        @instrument ? super(operation, keys, shown(options)) : yield({})
      end

      # Its payload has no key, until Rails 8.2 takes away the method that allows that.
      def instrument_cleanup(size, &)
        return instrument(:cleanup, nil, { size: }, &) unless @instrument && respond_to?(:_instrument, true)

        _instrument(:cleanup, size:, &)
      end

      # Only the payload says whether a read was a hit.
      def observe(operation, read_key, payload)
        return (yield payload if block_given?) unless operation == :read

        result = @tier.reading { yield payload } if block_given?
        payload[:hit] ? @table.count_reads(1, 0) : @table.count_reads(0, 1)
        @table.profile_read(read_key, payload[:hit]) if read_key
        result
      end
    end
  end
end
