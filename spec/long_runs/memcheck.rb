# frozen_string_literal: true

# The program that `rake memcheck` runs under Valgrind.

require "active_support/cache/fast_cache_store"
require_relative "../support/servers"
require_relative "../support/workload"

ActiveSupport::Cache.format_version = 7.1

def exercise(cache)
  checked = Workload.new(cache).run(1500)
  cache.try(:usage)
  cache.try(:close)
  GC.compact
  checked
end

RedisServer.run do |server|
  modes = [{}, { freeze: true }, { coder: nil }, { serializer: Marshal },
           { url: server.url, timeout: 30, max_staleness: 60 }]
  stores = -> { modes.sum { exercise(ActiveSupport::Cache::FastCacheStore.new(size: 30_000, **_1)) } }
  checked = stores.call + ActiveSupport::Notifications.subscribed(proc {}, /cache_/, &stores)
  puts "Checked #{checked + exercise(FastCache::Cache.new(50, 60))} values"
end
