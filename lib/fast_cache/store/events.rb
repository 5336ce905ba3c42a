# frozen_string_literal: true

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

        options = shown(options)
        name = Guard::Subscribers::EVENT_NAMES[operation]
        if !name || logger || customized?
          return super(operation, key, options) { observe(operation, read_key, _1, &block) }
        end

        payload = { key:, store: self.class.name }
        payload.merge!(options) if options
        ActiveSupport::Notifications.instrument(name, payload) { observe(operation, read_key, payload, &block) }
      end

      def instrument_multi(operation, keys, options = nil)
        @instrument ? super(operation, keys, shown(options)) : yield({})
      end

      # Its payload has no key, until Rails 8.2 takes away the method that allows that.
      def instrument_cleanup(size, &)
        return instrument(:cleanup, nil, { size: }, &) unless @instrument && respond_to?(:_instrument, true)

        _instrument(:cleanup, size:, &)
      end

      def shown(options) = @secret_options && options ? options.except(*@secret_options) : options

      def profiled_key(key, options) = (READ_HAS_WHOLE_KEY ? key : normalize_key(key, options)).to_s

      # Only the payload says whether a read was a hit.
      def observe(operation, read_key, payload)
        return unless block_given?

        result = yield payload
        @table.count_read(payload[:hit], read_key) if operation == :read
        is_miss = operation == :read ? !payload[:hit] : operation == :exist? && !result
        Scope.reading(@backend)&.missed if is_miss
        result
      end

      # +found+ has the names that hit.
      def count_reads(names, found, options)
        return names.each { @table.count_read(found.key?(_1), normalize_key(_1, options).to_s) } if @profiles_reads

        hits = found.size == names.size ? found.size : names.count { found.key?(_1) }
        @table.count_hits(hits)
        @table.count_misses(names.size - hits)
      end
    end
  end
end
