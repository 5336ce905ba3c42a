# frozen_string_literal: true

# Runs one file of Rails' or jbuilder's tests, with this store and views: true wherever they ask for a MemoryStore.

gem "minitest", "~> 5.0"
require "active_support/cache/fast_cache_store"
require "active_support/cache/memory_store"
require "minitest"

ActiveSupport::Cache.format_version = 7.1
ActiveSupport::Cache::MemoryStore.singleton_class.prepend(Module.new do
  def new(options = nil)
    return super unless equal?(ActiveSupport::Cache::MemoryStore)

    self.logger = nil # One of the tests leaves it set, which would keep the rest off the short way.
    ActiveSupport::Cache::FastCacheStore.new(**options.to_h, views: true)
  end
end)
# As in an app, the first store is not made in the middle of loading Action View.
ActiveSupport::Cache::MemoryStore.new

# Action Pack's helper sets up system tests, which need a browser's gems and are not run here.
module ActionDispatch
  SystemTestCase = Class.new { def self.driven_by(...) = nil }
end

require "fast_cache/views"
short_ways = 0
FastCache.const_get(:Views)::Keys.prepend(Module.new do
  %i[fragment member json].each { |name| define_method(name) { |*all| super(*all).tap { short_ways += 1 } } }
end)
Minitest.after_run { puts "Active Support #{ActiveSupport.version}: #{short_ways} keys were made the short way" }

load ARGV.shift
