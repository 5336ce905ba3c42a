# frozen_string_literal: true

require_relative "host"

class FastCacheStoreTest < BehaviorTest
  include MemoryBehaviors

  setup { @cache = lookup_store(expires_in: 60) }

  def lookup_store(options = {})
    ActiveSupport::Cache.lookup_store(:fast_cache_store, options)
  end
end
