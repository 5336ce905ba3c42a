# frozen_string_literal: true

require "redis"
require_relative "../support/servers"

# Started first, so that they are stopped after Minitest's own exit hook has run the tests.
REDIS = RedisServer.new
STOPPED_REDIS = RedisServer.new.tap(&:kill)

require_relative "host"

class RemoteTest < BehaviorTest
  setup do
    @stores = []
    @namespace = "test-#{SecureRandom.hex}"
    @cache = lookup_store(expires_in: 60)
    @cache_no_ttl = lookup_store
    # A plain store, so that its writes reach ours through Redis alone.
    @peek = ActiveSupport::Cache.lookup_store(:redis_cache_store, url: REDIS.url, namespace: @namespace, pool: false)
    await_listener
  end

  teardown do
    @stores.each(&:close)
    @peek.redis.close
  end

  def lookup_store(options = {})
    options = { url: REDIS.url, namespace: @namespace, pool: false, **options }
    ActiveSupport::Cache.lookup_store(:fast_cache_store, options).tap { @stores << _1 }
  end

  def await_listener
    @cache.exist?("start")
    Timeout.timeout(20) { sleep 0.001 until @cache.stats[:listener] == :listening }
  end
end

class RemoteCommonTest < RemoteTest
  include CacheStoreBehavior
  include CacheStoreVersionBehavior
  include CacheStoreCoderBehavior
  include CacheStoreCompressionBehavior
  include CacheStoreFormatVersionBehavior
  include CacheStoreSerializerBehavior
  include CacheDeleteMatchedBehavior
  include CacheIncrementDecrementBehavior
  include CacheInstrumentationBehavior
  include CacheLoggingBehavior
  include EncodedKeyCacheBehavior
  include LocalCacheBehavior
end

class RemoteFailureSafetyTest < RemoteTest
  include FailureSafetyBehavior

  def emulating_unavailability = yield lookup_store(url: STOPPED_REDIS.url)
end

class RemoteFailureRaisingTest < RemoteTest
  include FailureRaisingBehavior

  ERROR = ActiveSupport.version >= Gem::Version.new("8.2.0.a") ? RedisClient::ConnectionError : Redis::BaseError

  def assert_raise_redis_error(&) = assert_raise(ERROR, &)

  def emulating_unavailability
    yield lookup_store(url: STOPPED_REDIS.url, error_handler: ->(exception:, **) { raise exception })
  end
end

class RemoteConnectionPoolTest < RemoteTest
  include ConnectionPoolBehavior

  # Holds a connection for a while whenever a key with "latency" in it is read.
  module Latency
    # Longer than the tests' pool timeout.
    SECONDS = ActiveSupport.version < Gem::Version.new("7.2.3") ? 1.5 : 0.2

    def call(command, _config) = slowly([command]) { super }
    def call_pipelined(commands, _config) = slowly(commands) { super }

    def slowly(commands)
      sleep SECONDS if commands.any? { |name, key| name.casecmp?("get") && key.include?("latency") }
      yield
    end
  end

  def store = [:fast_cache_store]
  def store_options = { url: REDIS.url, middlewares: [Latency] }
  def emulating_latency = yield
end
