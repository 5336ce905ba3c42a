# frozen_string_literal: true

module FastCache
  module Store
    # Tells a load's own failure, which is a miss, from an error that Timeout or Thread#raise sent meanwhile.
    module LoadFailures
      class << self
        # The block's result, or nil if it fails by itself. It may run twice.
        def to_nil(&load)
          yield
        rescue StandardError => e
          confirm(e, &load)
          report(e)
        end

        # Raises +error+ unless the block, which nothing may interrupt, fails in the same way.
        def confirm(error, &load)
          own = Thread.handle_interrupt(Object => :never) { failure_of(load) }
          raise error unless own.instance_of?(error.class)
        end

        def report(error)
          ActiveSupport.error_reporter&.report(error, handled: true, severity: :warning, source: "fast_cache")
          nil
        end

        private

        def failure_of(load)
          load.call
          nil
        rescue StandardError => e
          e
        end
      end
    end
  end
end
