# frozen_string_literal: true

module FastCache
  module Remote
    # Extends a store whose remote has Rails' per-request cache. Rails adds +middleware+ to the app.
    module RequestCache
      # @return [Object] Rack middleware that runs each request as +with_local_cache+ does
      def middleware = @remote.backend.store.middleware

      # @return [Object, nil] the current request's cache
      def local_cache = @remote.backend.request_cache

      # Starts a request's cache, on Rails 8.1 and later.
      # @return [Object]
      def new_local_cache = @remote.backend.store.new_local_cache

      # Ends it.
      # @return [void]
      def unset_local_cache = @remote.backend.store.unset_local_cache

      private

      def bypass_local_cache(&) = @remote.backend.outside_request(&)
    end
  end
end
