# frozen_string_literal: true

module FastCache
  module Remote
    # Methods of the remote store that the store in front is extended with, as far as the remote has them.
    module StoreMethods
      def self.for(store, source)
        if Guard::Overrides.coding?(store)
          raise ArgumentError, "With a remote, override serialize_entry and deserialize_entry in the remote's class"
        end

        [*(LocalCache if source.request_cache.available?), *(RedisAccess if source.is_a?(Redis::Source))]
      end

      # Rails adds +middleware+ to the app.
      module LocalCache
        # @return [Object] Rack middleware that runs each request as +with_local_cache+ does
        def middleware = @request_cache.store.middleware

        # @return [Object, nil] the current request's cache
        def local_cache = @request_cache.current

        # Starts a request's cache, on Rails 8.1 and later.
        # @return [Object]
        def new_local_cache = @request_cache.store.new_local_cache

        # Ends it.
        # @return [void]
        def unset_local_cache = @request_cache.store.unset_local_cache

        private

        def use_temporary_local_cache(cache, &) = @request_cache.use(cache, &)

        def bypass_local_cache(&) = @request_cache.bypass(&)
      end

      # For a RedisCacheStore.
      module RedisAccess
        # @return [Object] as RedisCacheStore#redis
        def redis = @request_cache.store.redis
      end
    end
  end
end
