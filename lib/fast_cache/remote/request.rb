# frozen_string_literal: true

require "active_support/executor"

module FastCache
  module Remote
    # A run of Rails' executor, or a +with_local_cache+ block.
    class Request
      STATE = ActiveSupport::IsolatedExecutionState
      KEY = :fast_cache_request

      class << self
        def current = STATE[KEY]

        def open(&)
          request = run
          Cleanup.ensuring(-> { complete(request) }, &)
        end

        # Rails' executor calls these two. One inside another would not see what that has deferred.
        def run
          current&.send_deferred
          STATE[KEY] = new(current)
        end

        def complete(request)
          request.finish
        ensure
          STATE[KEY] = request.outer
        end
      end

      # +copies+ is for a store that has no request cache of Rails' own, as in a job. +deferred+ has the DeferredWrites
      # of each Source.
      attr_reader :outer, :copies, :deferred
      # How many of its reads are known to have missed.
      attr_accessor :misses

      def initialize(outer)
        @outer = outer
        @copies = Native::RequestCopies.new(false)
        @deferred = {}
        @misses = 0
        @is_open = true
      end

      # A streaming response's thread can go on after it has ended.
      def open? = @is_open

      def send_deferred = @deferred.values.each(&:send_all) # rubocop:disable Style/HashEachMethods -- that thread may add one

      def finish
        @is_open = false
        send_deferred
      end

      ActiveSupport::Executor.register_hook(self)
    end
  end
end
