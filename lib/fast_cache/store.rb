# frozen_string_literal: true

require_relative "active_support"
require_relative "../fast_cache"

module FastCache
  # The concerns that make up ActiveSupport::Cache::FastCacheStore. They alone touch its private methods.
  module Store
  end
  private_constant :Store
end

require_relative "store/backports"
require_relative "store/coding"
require_relative "store/counters"
require_relative "store/entries"
require_relative "store/events"
require_relative "store/fetching"
require_relative "store/housekeeping"
require_relative "store/insight"
require_relative "store/inspection"
require_relative "store/keys"
require_relative "store/quiet_reads"
require_relative "store/reading"
require_relative "store/setup"
require_relative "store/tags"
require_relative "store/unwrapping"
require_relative "store/writing"
