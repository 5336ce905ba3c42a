# frozen_string_literal: true

# Replays access traces. The hits must be exactly those of a plain Ruby LRU.

require "active_support/cache/fast_cache_store"
require "lru_redux"
require_relative "support/bench"
require_relative "support/trace"

module Bench
  report = nil
  Trace.each do |name, keys|
    report ||= Report.new("Traces", "Trace", "Entries", "Requests", "Exact LRU hits", "Store hits", "Cache hits")
    [1000, 5000].each do |max_entries|
      caches = { LruRedux::Cache.new(max_entries) => :getset,
                 ActiveSupport::Cache::FastCacheStore.new(max_entries:) => :fetch,
                 FastCache::Cache.new(max_entries, 3600) => :fetch }
      hits = caches.map do |cache, method|
        misses = 0
        keys.each { |key| check(cache.public_send(method, key) { (misses += 1) && key } == key, name) }
        keys.size - misses
      end
      report.row(name, max_entries, keys.size, *hits)
      check(hits.uniq.one?, "the hits differ")
    end
  end
end
