# frozen_string_literal: true

module FastCache
  module Remote
    # The remote store's per-request cache, if it has one, and what the tier keeps beside it.
    class RequestCache
      LOCAL_CACHE = ActiveSupport::Cache::Strategy::LocalCache
      NEEDED = %i[local_cache_key use_temporary_local_cache].freeze

      # What a request may have pinned in place of a snapshot. A counter is a miss to an ordinary
      # read, and a hit to a raw one.
      ABSENT = :absent
      RAW_ABSENT = :raw_absent
      WRITTEN = :written

      # Extends a store whose remote has such a cache. Rails adds +middleware+ to the app.
      module Methods
        # @return [Object] Rack middleware that runs each request as +with_local_cache+ does
        def middleware = @tier.remote.middleware

        # @return [Object, nil] the current request's cache
        def local_cache = @tier.request_cache.current

        # Starts a request's cache, on Rails 8.1 and later.
        # @return [Object]
        def new_local_cache = @tier.remote.new_local_cache

        # Ends it.
        # @return [void]
        def unset_local_cache = @tier.remote.unset_local_cache

        private

        def use_temporary_local_cache(cache, &) = @tier.remote.__send__(:use_temporary_local_cache, cache, &)

        def bypass_local_cache(&) = @tier.request_cache.bypass(&)
      end

      def self.absent(options) = options[:raw] ? RAW_ABSENT : ABSENT

      def initialize(remote)
        @remote = remote
        usable = remote.is_a?(LOCAL_CACHE) && Remote.offers?(remote, NEEDED, "a request's reads do not repeat")
        @key = (remote.__send__(:local_cache_key) if usable)
      end

      def extensions = @key ? [Methods] : []

      def current = @key && LOCAL_CACHE::LocalCacheRegistry.cache_for(@key)

      # What the current request has seen, by key. It lasts as long as Rails' request cache.
      def pins
        return unless (cache = current)

        cache.instance_variable_get(:@fast_cache_pins) || cache.instance_variable_set(:@fast_cache_pins, {})
      end

      def open(&) = @key ? @remote.with_local_cache(&) : yield

      def bypass(&) = current ? @remote.__send__(:use_temporary_local_cache, nil, &) : yield
    end
  end
end
