# frozen_string_literal: true

module FastCache
  # What it takes, beside Rust, to copy and hold values.
  module Values
    # Tells a load's own failure, which is a miss, from an error that Timeout or another thread sent meanwhile.
    module LoadFailures
      # Ruby marks a sent error in no way, so this notes on its target when the last one was sent.
      module Sending
        def raise(...)
          @fast_cache_error_sent = Native.count_error_sent unless frozen?
          super
        end
      end
      [Thread, Fiber].each { _1.prepend(Sending) }

      class << self
        # The block's result, or nil if it fails by itself. As in Rails, only a StandardError counts.
        def to_nil
          start = Native.errors_sent
          yield
        rescue StandardError => e
          start && !sent_since?(start) ? report(e) : raise
        end

        def sent_since?(start)
          [Thread.current, Fiber.current].any? { (_1.instance_variable_get(:@fast_cache_error_sent) || 0) > start }
        end

        def report(error)
          ActiveSupport.error_reporter&.report(error, handled: true, severity: :warning, source: "fast_cache")
          nil
        end
      end
    end
  end
  private_constant :Values
end
