# frozen_string_literal: true

require_relative "host"

class FastCacheStoreTest < BehaviorTest
  include CacheStoreBehavior
  include CacheStoreVersionBehavior
  include CacheStoreCoderBehavior
  include CacheStoreCompressionBehavior
  include CacheStoreSerializerBehavior
  include CacheDeleteMatchedBehavior
  include CacheIncrementDecrementBehavior
  include CacheInstrumentationBehavior
  include CacheLoggingBehavior

  setup { @cache = lookup_store(expires_in: 60) }

  def lookup_store(options = {})
    ActiveSupport::Cache.lookup_store(:fast_cache_store, options)
  end

  def compression_always_disabled_by_default? = true
end
