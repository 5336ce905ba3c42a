# frozen_string_literal: true

require_relative "calls"
require_relative "counter_change"

module FastCache
  module Store
    # Instrumentation on the general path, which is where an app with an APM agent lives.
    module Events
      private

      # Rails' own builds the event's name and three Hashes on each call, for the same payload.
      def instrument(operation, key, options = nil, &block)
        return observe(operation, {}, &block) unless @instrument

        options = options.except(CounterChange::OPTION) if operation == :write && options&.key?(CounterChange::OPTION)
        name = Calls::EVENT_NAMES[operation]
        return super(operation, key, options) { observe(operation, _1, &block) } if !name || logger || customized?

        payload = { key:, store: self.class.name }
        payload.merge!(options) if options
        ActiveSupport::Notifications.instrument(name, payload) { observe(operation, payload, &block) }
      end

      def instrument_multi(operation, keys, options = nil)
        @instrument ? super : yield({})
      end

      # Its payload has no key, until Rails 8.2 takes away the method that allows that.
      def instrument_cleanup(size, &)
        return instrument(:cleanup, nil, { size: }, &) unless @instrument && respond_to?(:_instrument, true)

        _instrument(:cleanup, size:, &)
      end

      # Only the payload says whether a read was a hit.
      def observe(operation, payload)
        return (yield payload if block_given?) unless operation == :read

        result = @tier.reading { yield payload } if block_given?
        payload[:hit] ? @table.count_reads(1, 0) : @table.count_reads(0, 1)
        result
      end
    end
  end
end
