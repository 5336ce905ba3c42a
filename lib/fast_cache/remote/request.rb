# frozen_string_literal: true

require "active_support/executor"

module FastCache
  module Remote
    # A request that has no cache of Rails' own, such as a job. All that is kept of it is when it began.
    module Request
      STATE = ActiveSupport::IsolatedExecutionState
      KEY = :fast_cache_request

      class << self
        def current = STATE[KEY]

        def open(&)
          outer = run
          Cleanup.ensuring(-> { complete(outer) }, &)
        end

        # Rails' executor calls these two.
        def run = current.tap { STATE[KEY] = Native::RequestCopies.new(false) }

        def complete(outer)
          STATE[KEY] = outer
        end
      end

      ActiveSupport::Executor.register_hook(self)
    end
  end
end
