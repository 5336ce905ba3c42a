# frozen_string_literal: true

module FastCache
  module Store
    # The events that the fast path would skip.
    EVENTS = %i[read read_multi fetch_hit generate write write_multi delete delete_multi exist? increment decrement]
             .to_h { [_1, -"cache_#{_1}.active_support"] }.freeze

    # Instrumentation on the general path, which is where an app with an APM agent lives.
    module Events
      private

      # Rails' own builds the event's name and three Hashes on each call, for the same payload.
      def instrument(operation, key, options = nil, &block)
        name = EVENTS[operation]
        return super(operation, key, options) { observe(operation, _1, &block) } if !name || logger || @fast.customized?

        payload = { key:, store: self.class.name }
        payload.merge!(options) if options
        ActiveSupport::Notifications.instrument(name, payload) { observe(operation, payload, &block) }
      end

      # Only the payload says whether a read was a hit.
      def observe(operation, payload)
        result = yield payload if block_given?
        (payload[:hit] ? @table.count_reads(1, 0) : @table.count_reads(0, 1)) if operation == :read
        result
      end
    end
  end
end
