# frozen_string_literal: true

require "connection_pool"

RSpec.shared_context "with Redis" do
  let(:server) { RedisServer.shared.tap { _1.call("FLUSHALL") } }
  let(:cache) { listening(remote_store) }
  # Another client, as far as the tier can tell.
  let(:peer) { closing(ActiveSupport::Cache.lookup_store(:redis_cache_store, url: server.url, reconnect_attempts: 1)) }
  let(:log) { StringIO.new }
  let(:opened) { [] }

  before { stub_const("Rails", Struct.new(:logger).new(Logger.new(log))) }

  after do
    opened.reverse_each { close(_1.respond_to?(:close) ? _1 : _1.redis) }
  end

  def close(resource)
    return resource.shutdown(&:close) if resource.is_a?(ConnectionPool)

    resource.respond_to?(:close) ? resource.close : resource.nodes.each(&:close)
  end

  # Whether Rails' RedisCacheStore is built on redis-client rather than on redis-rb.
  def on_redis_client? = ActiveSupport.version >= Gem::Version.new("8.2.0.a")

  def closing(resource) = resource.tap { opened << _1 }

  def remote_store(**options) = closing(new_store(**(options.key?(:remote) ? {} : { url: server.url }), **options))

  def listening(store, state = :listening)
    store.exist?("start")
    eventually { store.stats[:listener] == state }
    store.reset_stats
  end

  # Reads until memory answers, since the invalidation of an earlier write may still be on its way.
  def warm(store, key, **options)
    eventually do
      store.read(key, options)
      sleep 0.01
      hits = store.stats[:local_hits]
      store.read(key, options)
      store.stats[:local_hits] > hits
    end
    store.reset_stats
  end

  def redis_reads(on: server)
    before = on.calls_of("get", "mget")
    yield
    on.calls_of("get", "mget") - before
  end
end
