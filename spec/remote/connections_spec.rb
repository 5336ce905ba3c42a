# frozen_string_literal: true

require "connection_pool"

RSpec.describe "The remote tier's connections" do
  include_context "with Redis"

  def expect_coherence(cache, writer = peer)
    writer.write("k", 1)
    warm(listening(cache), "k")
    writer.write("k", 2)
    eventually { cache.stats[:invalidations] == 1 }
    expect(cache.read("k")).to eq(2)
  end

  def plain_store(**) = closing(ActiveSupport::Cache.lookup_store(:redis_cache_store, **))

  def listener_threads = Thread.list.select { _1.name == "fast_cache listener" }

  {
    "a client" => ->(url) { { redis: Redis.new(url:) } },
    "a Proc" => ->(url) { { redis: -> { Redis.new(url:) } } },
    "a pool" => ->(url) { { redis: ConnectionPool.new { Redis.new(url:) } } },
    "a wrapped pool" => ->(url) { { redis: ConnectionPool::Wrapper.new { Redis.new(url:) } } },
    "no pool" => ->(url) { { url:, pool: false } },
    "a host and port" => ->(_) { { host: "127.0.0.1", port: server.port } },
    "a RedisCacheStore" => ->(url) { { remote: [:redis_cache_store, { url: }] } },
    "a namespace Proc" => ->(url) { { url:, namespace: -> {} } }
  }.each do |name, options|
    it("listens when given #{name}") { expect_coherence(closing(new_store(**instance_exec(server.url, &options)))) }
  end

  it "passes on pool settings and timeouts" do
    pool = remote_store(pool: { size: 2 }, read_timeout: 3).redis
    expect([pool.size, pool.with { (on_redis_client? ? _1 : _1._client).read_timeout }]).to eq([2, 3])
  end

  it "uses one listener and one round trip for each shard" do
    RedisServer.run do |second|
      url = [server.url, "#{server.url}/1", second.url]
      cache = listening(remote_store(url:))
      values = (1..40).to_h { ["clé-#{_1}", _1] }
      plain_store(url:).write_multi(values)
      expect(redis_reads(on: second) { expect(cache.read_multi(*values.keys).to_a).to eq(values.to_a) }).to eq(1)
      plain_store(url:).write_multi(values.transform_values(&:-@))
      eventually { cache.read_multi(*values.keys).values.all?(&:negative?) }
      cache.delete_matched(/-\d\z/)
      expect([cache.read_multi(*values.keys).size, server.listeners.size, second.listeners.size]).to eq([31, 1, 1])
      expect(cache.stats[second.url]).to include("redis_version")
    end
  end

  it "gives the listener the password, and shows it nowhere" do
    RedisServer.run("--requirepass", "s3cret") do |locked|
      stores = [{ url: locked.url(":s3cret") }, { url: locked.url, password: "s3cret" }].map { remote_store(**_1) }
      stores.each { expect_coherence(_1, plain_store(url: locked.url(":s3cret"))) }
      stores << remote_store(url: locked.url(":s3cret-but-wrong"))
      allow(ActiveSupport::Cache::Store).to receive(:logger).and_return(Logger.new(log))
      # Rails 8.2's store raises what the server refuses.
      refusals = on_redis_client? ? [RedisClient::AuthenticationError] : []
      payloads = events { stores.each { |store| suppress(*refusals) { store.fetch("k") { 1 } } } }
      eventually { stores[2].stats[:listener_error] }
      expect([stores.map(&:inspect), stores.map(&:stats), payloads, log.string].inspect)
        .to include("WRONGPASS").and(satisfy { !_1.include?("s3cret") })
    end
  end

  it "refuses a bad URL without quoting it" do
    ["redis://:s3 cret@127.0.0.1", "http://:s3cret@127.0.0.1", [server.url, 1]].each do |url|
      expect { new_store(url:) }
        .to raise_error(ArgumentError, /url must be/) { expect(_1.full_message).not_to include("cret") }
    end
  end

  it "gives the listener the TLS settings, and notices when that connection ends" do
    TlsRedis.run do |tls, options|
      cache = remote_store(**options)
      expect_coherence(cache, plain_store(url: tls.url))
      killed = tls.listeners.sole.tap { tls.call("CLIENT", "KILL", "ID", _1) }
      eventually { (tls.listeners - [killed]).any? }
      expect_coherence(cache, plain_store(url: tls.url))
    end
  end

  it "opens nothing until used, ends it all on close, and reopens on the next call" do
    RedisServer.run do |own|
      cache = remote_store(url: own.url)
      open_now = -> { [listener_threads.size, own.call("CLIENT", "LIST").lines.size - 1] }
      expect(open_now.call).to eq([0, 0])
      listening(cache)
      eventually { open_now.call == [1, 2] }
      cache.close
      eventually { open_now.call == [0, 0] }
      expect_coherence(cache, plain_store(url: own.url))
    end
  end

  it "does not delay exit, and stops listening for stores that were dropped" do
    expect(Integer(run_ruby(<<~RUBY, seconds: 30))).to be < 5
      kept = new_store(url: "#{server.url}", max_staleness: 600).tap { _1.read("k") }
      20.times { new_store(url: "#{server.url}", max_staleness: 0.1).read("k") }
      500.times { GC.start || sleep(0.02) if Thread.list.size >= 5 }
      p Thread.list.size
    RUBY
  end

  it "loads redis only for a remote" do
    script = 'new_store.write("k", 1); p $LOADED_FEATURES.grep(%r{redis|connection_pool|fast_cache/remote})'
    expect(run_ruby(script)).to eq("[]")
  end

  %w[redis connection_pool].each do |role|
    it "names the #{role} gem when it is missing" do
      name = role == "redis" && on_redis_client? ? "redis-client" : role
      expect(run_ruby(<<~RUBY)).to include("add `gem \"#{name}\"`")
        def require(name) = name == "#{name}" ? raise(LoadError) : super
        begin; new_store(url: "#{server.url}"); rescue LoadError; puts $!.message; end
      RUBY
    end
  end

  it "names a bad setting" do
    { { max_staleness: 0 } => /max_staleness/, { max_staleness: "soon" } => /max_staleness/,
      { max_local_age: Float::INFINITY } => /max_local_age/, { remote: "redis://x" } => /remote must be/,
      { remote: :memory_store, serializer: Marshal } => /give serializer to/ }.each do |options, message|
      expect { remote_store(**options) }.to raise_error(ArgumentError, message)
    end
  end
end
