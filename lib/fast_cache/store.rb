# frozen_string_literal: true

require_relative "store/active_support"
require_relative "../fast_cache"
require_relative "log"

module FastCache
  # The parts of ActiveSupport::Cache::FastCacheStore.
  module Store
    # Whether a read that asks for +version+ would use this entry.
    def self.hit?(entry, version = nil) = entry && !entry.expired? && !entry.mismatched?(version)
  end
  private_constant :Store
end

require_relative "store/backports"
require_relative "store/configuration"
require_relative "store/events"
require_relative "store/generation"
require_relative "store/hooks"
require_relative "store/housekeeping"
require_relative "store/quiet_reads"
require_relative "store/setup"
require_relative "store/statistics"
require_relative "store/unwrapping"
