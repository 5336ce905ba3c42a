# frozen_string_literal: true

require_relative "request"

module FastCache
  module Remote
    # The remote store's per-request cache, if it has one, and what a request has seen beside it.
    class RequestCache
      LOCAL_CACHE = ActiveSupport::Cache::Strategy::LocalCache
      REGISTRY = LOCAL_CACHE::LocalCacheRegistry
      NEEDED = %i[local_cache_key use_temporary_local_cache].freeze

      # What a request may have noted of a key in place of a copy. A counter is a miss to an ordinary
      # read, and a hit to a raw one.
      ABSENT = :absent
      RAW_ABSENT = :raw_absent
      WRITTEN = :written

      def self.absent(options) = options[:raw] ? RAW_ABSENT : ABSENT

      # The remote store.
      attr_reader :store

      def initialize(remote)
        @store = remote
        usable = remote.is_a?(LOCAL_CACHE) && Remote.offers?(remote, NEEDED, "a request's reads do not repeat")
        @key = (remote.__send__(:local_cache_key) if usable)
      end

      def available? = !@key.nil?

      def current = @key && REGISTRY.cache_for(@key)

      # What the current request has seen, by key. It lasts as long as Rails' request cache.
      def seen
        return Request.current&.copies unless @key && (cache = REGISTRY.cache_for(@key))

        cache.instance_variable_get(:@fast_cache_seen) ||
          cache.instance_variable_set(:@fast_cache_seen, Native::RequestCopies.new(true, began))
      end

      def note_written(keys) = seen&.then { |seen| keys.each { seen[_1] = WRITTEN } if seen.repeats? }

      # +keys+ is nil for all of them.
      def forget(keys) = seen&.then { |seen| keys ? keys.each { seen.delete(_1) } : seen.clear }

      def open(&block) = @key ? @store.with_local_cache { Request.open(&block) } : Request.open(&block)

      def use(cache, &) = @store.__send__(:use_temporary_local_cache, cache, &)

      def bypass(&) = current ? use(nil, &) : yield

      private

      def began = Request.current&.start_of(@key) || Native.uptime
    end
  end
end
