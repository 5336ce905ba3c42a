# frozen_string_literal: true

# What Rails' cache behaviour modules expect of the test suite around them.

gem "minitest", "~> 5.0"
require "active_support/cache/fast_cache_store"
require "active_support/all"
require "active_support/testing/method_call_assertions"
require "minitest/autorun"
require "minitest/mock"
require "cache/behaviors"

ActiveSupport::Cache.format_version = 7.1
ActiveSupport.deprecator.behavior = :raise
puts "Active Support #{ActiveSupport.version}"

class BehaviorTest < ActiveSupport::TestCase
  include ActiveSupport::Testing::MethodCallAssertions

  # One of Rails' tests leaks a subscriber, which would keep the rest off the fast path.
  setup { ActiveSupport::Notifications.notifier = ActiveSupport::Notifications::Fanout.new }
end

# The modules that Rails runs on MemoryStore.
module MemoryBehaviors
  extend ActiveSupport::Concern

  included do
    include CacheStoreBehavior
    include CacheStoreVersionBehavior
    include CacheStoreCoderBehavior
    include CacheStoreCompressionBehavior
    include CacheStoreSerializerBehavior
    include CacheDeleteMatchedBehavior
    include CacheIncrementDecrementBehavior
    include CacheInstrumentationBehavior
    include CacheLoggingBehavior

    def compression_always_disabled_by_default? = true
  end
end
