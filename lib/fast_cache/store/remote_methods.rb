# frozen_string_literal: true

module FastCache
  module Store
    # Methods of the remote store that the store in front is extended with, as far as the remote has them.
    module RemoteMethods
      # Rails adds +middleware+ to the app.
      module RequestCache
        # @return [Object] Rack middleware that runs each request as +with_local_cache+ does
        def middleware = @remote.source.store.middleware

        # @return [Object, nil] the current request's cache
        def local_cache = @request_cache.current

        # Starts a request's cache, on Rails 8.1 and later.
        # @return [Object]
        def new_local_cache = @remote.source.store.new_local_cache

        # Ends it.
        # @return [void]
        def unset_local_cache = @remote.source.store.unset_local_cache

        private

        def use_temporary_local_cache(cache, &) = @request_cache.use(cache, &)

        def bypass_local_cache(&) = @request_cache.bypass(&)
      end

      # For a RedisCacheStore.
      module Redis
        # @return [Object] as RedisCacheStore#redis
        def redis = @remote.source.store.redis
      end
    end
  end
end
