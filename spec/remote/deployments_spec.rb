# frozen_string_literal: true

RSpec.describe "The remote tier in real deployments" do
  include_context "with Redis"

  def with_folder
    Dir.mktmpdir { |folder| yield "--dir", folder }
  end

  # The option that takes a client of the library that this Rails uses.
  def client_option(redis_rb:,
                    redis_client:) = on_redis_client? ? { client: redis_client.call } : { redis: redis_rb.call }

  describe "with a tracer that writes into normalize_key's options" do
    it "works and tracks, in stores made before and after it" do
      expect(run_ruby(<<~RUBY)).to eq("[[1], [:listening, :listening]]")
        require "tmpdir"
        ActiveSupport::Cache.format_version = 7.1
        Dir.mktmpdir do |folder|
          build = -> { [new_store(url: "#{server.url}"), new_store(remote: [:file_store, folder]), new_store] }
          before = build.call
          ActiveSupport::Cache::Store.prepend(Module.new do
            private def normalize_key(key, options) = (options[:seen] ||= []).push(key).then { super }
            private def merged_options(given) = super.dup
          end)
          stores = before + build.call
          values = stores.product([1, 300, 1100]).map { |store, length| store.fetch("k" * length) { 1 } }
          tracked = stores.values_at(0, 3).each { |store| 500.times { sleep 0.01 if store.stats[:listener] == :connecting } }
          abort "shared options" if stores.any? { _1.options.key?(:seen) }
          p [values.uniq, tracked.map { _1.stats[:listener] }]
        end
      RUBY
    end

    it "tracks a subclass's keys only while it leaves them alone" do
      tenant = nil
      stub_const("Tenanted", Class.new(peer.class) do
                               define_method(:normalize_key) do |*all|
                                 "#{tenant}#{super(*all)}"
                               end
                             end)
      cache = listening(remote_store(remote: closing(Tenanted.new(url: server.url)), max_staleness: 0.3))
      tenant = "a:"
      cache.write("k", 1)
      warm(cache, "k")
      peer.write("a:k", 2)
      pass_uptime(0.3)
      expect(listening(cache).read("k")).to eq(2)
    end
  end

  it "listens with Ruby's driver, and survives a pause in the middle of an invalidation" do
    pause = [true]
    proxy = Proxy.new(server, pause: 0.4) do |reply|
      is_split = @pausing && reply.include?("invalidate") && pause.pop
      is_split ? reply.split(/(?<=invalidate)/, 2) : reply
    end
    closing(proxy)
    cache = listening(remote_store(url: proxy.url))
    peer.write("k", 1)
    warm(cache, "k")
    @pausing = true
    peer.write("k", 2)
    eventually { pause.empty? }
    eventually { cache.read("k") == 2 }
    warm(listening(cache), "k")
    other_driver = RedisClient.config(url: server.url).tap { allow(_1).to receive(:driver).and_return(Class.new) }
    servers = FastCache.const_get(:Remote)::Redis::Servers.new([other_driver], prefix: "", max_staleness: 1.0)
    expect(servers.configs(servers.view).sole.driver).to be(RedisClient::RubyConnection)
  end

  def with_sentinel
    with_folder do |*folder|
      old = RedisServer.new("--repl-diskless-sync-delay", "0", *folder)
      new = RedisServer.new("--replicaof", "127.0.0.1", old.port.to_s, *folder)
      eventually { new.call("INFO", "replication").include?("master_link_status:up") }
      sentinel = SentinelServer.new(old)
      eventually { sentinel.call("SENTINEL", "REPLICAS", "main").any? { _1["master-link-status"] == "ok" } }
      settings = { name: "main", sentinels: [{ host: "127.0.0.1", port: sentinel.port }], role: :master }
      yield sentinel, new, on_redis_client? ? { client: RedisClient.sentinel(**settings) } : settings
    ensure
      [sentinel, new, old].compact.each(&:kill)
    end
  end

  ["own", "another's", "a stopped"].each do |whose|
    it "keeps the promise through a planned Sentinel failover, with #{whose} listener" do
      with_sentinel do |sentinel, new, settings|
        shared = (path unless whose == "own")
        open = -> { closing(new_store(**settings, max_staleness: 0.5, raw: true, shared:)) }
        listener = (start { listening(open.call) && sleep } if shared)
        cache = open.call
        eventually { cache.stats[:listener] == :listening } if listener
        cache.write("k", "old")
        warm(listening(cache), "k")
        sentinel.call("SENTINEL", "FAILOVER", "main")
        Process.kill("STOP", listener) if whose == "a stopped"
        eventually { sentinel.master_port == new.port }
        new.call("SET", "k", "new")
        sleep 0.5 # Another process's clock cannot be moved.
        expect(cache.read("k")).to eq("new")
        eventually { new.listeners.any? && listening(cache) }
        cache.write("own", "write")
        expect([new.call("GET", "own"), warm(cache, "k").read("k")]).to eq(%w[write new])
      end
    end
  end

  it "sends commands by name to a client that may rename keys" do
    renaming = Class.new(Redis) do
      def get(key) = super("x#{key}")
      def set(key, ...) = super("x#{key}", ...)
    end
    cache = listening(closing(new_store(redis: renaming.new(url: server.url))), :untracked)
    written = [cache.write("k", 1, expires_in: 60), cache.write("k", 2, unless_exist: true)]
    expect([written, cache.read("k"), peer.read("xk"), server.call("TTL", "xk")]).to eq([[true, false], 1, 1, 60])
    cache.clear
    expect([server.call("KEYS", "*"), cache.stats]).to match([[], include("redis_version")])
  end

  it "serves fibers under the async gem, each with its own request", :async do
    expect(run_ruby(<<~RUBY)).to eq("[[1], 20, [1, 2], :listening]")
      require "async"
      ActiveSupport::Cache.format_version = 7.1
      ActiveSupport::IsolatedExecutionState.isolation_level = :fiber
      cache = new_store(url: "#{server.url}", pool: { size: 20 }, single_flight: true)
      runs = 0
      Async do |task|
        task.sleep(0.01) until cache.read("k") || cache.stats[:listener] == :listening
        await = ->(&done) { task.sleep(0.005) until done.call }
        slow = -> { await.call { cache.read_counter("n") == 20 }.then { runs += 1 } }
        values = Array.new(20) { task.async { cache.increment("n") && cache.fetch("k") { slow.call } } }.map(&:wait)
        step = nil
        request = task.async { cache.with_local_cache { (step = cache.read("k")) && await.call { step == 2 }.then { cache.read("k") } } }
        await.call { step }
        cache.write("k", 2) && (step = 2)
        p [values.uniq, cache.read_counter("n"), [request.wait, cache.read("k")], cache.stats[:listener]]
      end
    RUBY
  end

  { "fork" => "exit!(true) if fork", "Process.daemon" => "Process.daemon(true, true)" }.each do |name, leave|
    it "leaves no unread listener behind #{name}" do
      RedisServer.run do |own|
        expect(run_ruby(<<~RUBY)).to eq("0")
          cache = new_store(url: "#{own.url}")
          sleep 0.01 until cache.read("k") || cache.stats[:listener] == :listening
          #{leave}
          tracking = -> { RedisClient.new(url: "#{own.url}").call("CLIENT", "LIST").scan(/flags=\\w*t/).size }
          200.times { sleep 0.01 if tracking.call > 0 }
          p tracking.call
        RUBY
      end
    end
  end

  it "restarts a listener whose thread was killed, and misses no change" do
    cache = listening(remote_store(max_staleness: 0.3))
    peer.write("k", 1)
    warm(cache, "k")
    Thread.list.select { _1.name == "fast_cache listener" }.each { _1.kill.join }
    peer.write("k", 2)
    pass_uptime(0.3)
    expect([cache.read("k"), warm(listening(cache), "k").read("k")]).to eq([2, 2])
  end

  describe "a change through the store's own connections" do
    let(:proxy) { closing(Proxy.new(server) { @swallowing && _1.start_with?(">") ? "" : _1 }) }

    def expect_seen_at_once(cache, redis)
      listening(cache)
      @swallowing = true
      changes = [-> { _1.call("DEL", "other", "k") }, -> { _1.call("set", "k", "5") }, -> { _1.call("FLUSHDB") },
                 ->(client) { client.multi { _1.call("INCR", "k") } }, lambda { |client|
                                                                         client.pipelined do
                                                                           _1.call("UNLINK", "k")
                                                                         end
                                                                       }]
      seen = changes.map do |change|
        cache.write("k", 1, raw: true)
        warm(cache, "k", raw: true)
        redis.with(&change)
        cache.read("k", raw: true)
      end
      expect(seen).to eq([nil, "5", nil, "2", nil])
    end

    [{}, { pool: false }].each do |options|
      it("shows at once, with #{options}") {
        remote_store(url: proxy.url, **options).then do
          expect_seen_at_once(_1, _1.redis)
        end
      }
    end

    it "shows at once through a pool that the caller had before" do
      option = client_option(redis_rb: -> { proxy.url.then { |url| ConnectionPool.new { Redis.new(url:) } } },
                             redis_client: -> { [closing(RedisClient.config(url: proxy.url).new_pool)] })
      pool = option.values.flatten.sole.tap { |kept| kept.with { _1.call("PING") } }
      expect_seen_at_once(closing(new_store(**option)), pool)
    end
  end

  it "keeps Rack::Attack's bans and counts, whichever store wrote them" do
    expect(run_ruby(<<~RUBY)).to eq("[[true, true, false, 2, 3], [true, true, false, 3, 4]]")
      %w[active_support/all rack rack/attack].each { require _1 }
      ActiveSupport::Cache.format_version = 7.1
      attack = Rack::Attack.cache
      attack.store = redis = ActiveSupport::Cache.lookup_store(:redis_cache_store, url: "#{server.url}", namespace: "app")
      Rack::Attack::Fail2Ban.filter("raw", maxretry: 1, findtime: 60, bantime: 600) { true }
      redis.write("rack::attack:fail2ban:ban:coded", 1)
      2.times { attack.store.increment("rack::attack:count", 1) }
      p([true, false].map do |local|
        attack.store = new_store(url: "#{server.url}", namespace: "app", local:)
        [*%w[raw coded free].map { Rack::Attack::Fail2Ban.banned?(_1) }, attack.read("count").to_i, attack.store.increment("rack::attack:count")]
      end)
    RUBY
  end

  it "needs only the documented commands beyond RedisCacheStore's reads and writes" do
    RedisServer.run do |own|
      own.call("ACL", "SETUSER", "app", "on", ">s3cret", "~*", *%w[+get +set +hello +client|tracking +ping +pttl])
      cache = listening(remote_store(url: own.url("app:s3cret")))
      expect([cache.fetch("k") { 1 }, warm(cache, "k").read("k"), own.call("KEYS", "*")]).to eq([1, 1, ["k"]])
    end
  end

  it "reads from Redis with delete: true, and drops the copy" do
    peer.write("token", 1)
    warm(cache, "token")
    twice = cache.with_local_cache do
      cache.read("token", max_staleness: 1) && Array.new(2) { cache.read("token", delete: true) }
    end
    expect([twice, cache.stats.values_at(:local_hits, :entries)]).to eq([[1, on_redis_client? ? nil : 1], [1, 0]])
  end

  it "never takes client: for a store with no remote" do
    make = -> { closing(new_store(client: RedisClient.config(url: server.url))) }
    next expect(&make).to raise_error(ArgumentError, /client: needs Rails 8.2/) unless on_redis_client?

    expect(listening(make.call).write("k", 1) && peer.read("k")).to eq(1)
  end

  it "says what is missing, when Rails lacks a private method that it needs" do
    stub_const("Lacking", Class.new(peer.class) { undef_method :use_temporary_local_cache })
    cache = remote_store(remote: closing(Lacking.new(url: server.url)))
    expect([log.string, cache.with_local_cache do
                          cache.fetch("k") do
                            1
                          end
                        end]).to match([/no use_temporary_local_cache/, 1])
    expect(run_ruby(<<~RUBY)).to include("needs ActiveSupport::Cache::Store's key_matcher")
      ActiveSupport::Cache::Store.remove_method(:key_matcher)
      begin; new_store; rescue NotImplementedError; puts $!.message; end
    RUBY
  end

  it "gives another store's own stats under String keys" do
    remote = ActiveSupport::Cache::MemoryStore.new.tap do |store|
      store.define_singleton_method(:stats) do
        { entries: 7 }
      end
    end
    expect(remote_store(remote:).stats).to include("entries" => 7, entries: 0)
  end
end
