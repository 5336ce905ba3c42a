# frozen_string_literal: true

require "monitor"
require_relative "store/active_support"
require_relative "../fast_cache"

module FastCache
  # The parts of ActiveSupport::Cache::FastCacheStore.
  module Store
  end
  private_constant :Store
end

require_relative "store/backports"
require_relative "store/counters"
require_relative "store/entries"
require_relative "store/events"
require_relative "store/gate"
require_relative "store/housekeeping"
require_relative "store/pending_write"
require_relative "store/single_flight"
require_relative "store/statistics"
