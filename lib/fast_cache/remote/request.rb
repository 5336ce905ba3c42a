# frozen_string_literal: true

require "active_support/executor"

module FastCache
  module Remote
    # A run of Rails' executor, or a +with_local_cache+ block.
    class Request
      STATE = ActiveSupport::IsolatedExecutionState
      KEY = :fast_cache_request
      TABLES = ObjectSpace::WeakMap.new

      class << self
        def current = STATE[KEY]

        # Its listener is to ping as each request begins, so that the answer is there by the first read.
        def watch(table)
          TABLES[table] = table
        end

        def forget(table)
          TABLES[table] = nil
        end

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
        @began = Native.uptime
        TABLES.values.each { _1&.catch_up(@began) } # rubocop:disable Style/HashEachMethods -- another thread may add one
        @copies = Native::RequestCopies.new(false, @began)
        @caches = []
        @deferred = {}
        @misses = 0
        @is_open = true
      end

      # When the request cache of this key began. Only its first can be this request's own.
      def start_of(key) = @caches.include?(key) ? Native.uptime : @began.tap { @caches << key }

      # A streaming response's thread can go on after it has ended.
      def open? = @is_open

      def send_deferred = @deferred.values.each(&:send_all) # rubocop:disable Style/HashEachMethods -- that thread may add one

      def finish
        @is_open = false
        send_deferred
      end

      ActiveSupport::Executor.register_hook(self)
      at_exit { current&.finish }
    end
  end
end
