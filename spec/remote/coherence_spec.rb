# frozen_string_literal: true

RSpec.describe "The remote tier's promise" do
  include_context "with Redis"

  it "serves a hot key from memory, on the fast path" do
    peer.write("k", "v")
    warm(cache, "k")
    hit = -> { expect([cache.read("k"), cache.fetch("k") { 0 }, cache.read_multi("k")["k"]]).to all(eq("v")) }
    reads = redis_reads { expect(took_general_path?(&hit)).to be(false) }
    expect([reads, cache.stats.values_at(:hits, :local_hits, :remote_hits)]).to eq([0, [3, 3, 0]])
  end

  {
    "write" => [%w[SET k 2], "2"], "delete" => [%w[DEL k], nil], "increment" => [%w[INCR k], "2"],
    "rename" => [%w[RENAME k other], nil], "FLUSHDB" => [%w[FLUSHDB], nil], "FLUSHALL" => [%w[FLUSHALL], nil]
  }.each do |change, (command, expected)|
    it "hears of another client's #{change}" do
      cache = listening(remote_store(max_staleness: 600, max_local_age: 600))
      server.call("SET", "k", "1")
      warm(cache, "k", raw: true)
      server.call(*command)
      eventually { cache.stats[:invalidations] == 1 }
      expect(cache.read("k", raw: true)).to eq(expected)
    end
  end

  it "hears of an eviction" do
    RedisServer.run("--maxmemory-policy", "allkeys-lru") do |small|
      cache = listening(remote_store(url: small.url))
      cache.write("k", 1)
      warm(cache, "k")
      small.call("CONFIG", "SET", "maxmemory", "1")
      eventually { cache.stats[:invalidations] == 1 }
      expect(cache.read("k")).to be_nil
    end
  end

  it "ends a copy with Redis's TTL, even if no invalidation comes" do
    RedisServer.run("--enable-debug-command", "local") do |lazy|
      lazy.call("DEBUG", "SET-ACTIVE-EXPIRE", "0")
      cache = listening(remote_store(url: lazy.url))
      cache.write_multi({ "a" => 1, "b" => 1 })
      %w[a b].each { lazy.call("PEXPIRE", _1, 30_000) }
      warm(cache, "a")
      cache.read_multi("b")
      reads = [0, 31].map do |seconds|
        pass_uptime(seconds)
        listening(cache)
        redis_reads(on: lazy) { cache.read("a") && cache.read("b") }
      end
      expect(reads).to eq([0, 2])
    end
  end

  it "keeps an entry's own deadline and version" do
    peer.write("k", 1, expires_in: 60, version: 1)
    warm(cache, "k")
    expect([cache.read("k", version: 2), cache.read("k", version: 1), advance(61) && cache.read("k")])
      .to eq([nil, 1, nil])
  end

  it "does not delete a newer entry because its copy has expired" do
    peer.write("k", 1, expires_in: 60)
    cache = listening(remote_store(remote: peer, max_staleness: 600).tap(&:close))
    warm(cache, "k")
    advance(61)
    peer.write("k", 2)
    expect([cache.read("k"), peer.read("k")]).to eq([2, 2])
  end

  it "keeps a copy for an hour while Redis reports changes" do
    cache = listening(remote_store(max_staleness: 7200))
    peer.write("k", 1)
    warm(cache, "k")
    expect([3500, 200].map { |seconds| pass_uptime(seconds).then { redis_reads { cache.read("k") } } }).to eq([0, 1])
  end

  it "keeps it for a minute if Redis will not say what it is" do
    RedisServer.run("--rename-command", "INFO", "") do |own|
      # The canary's invalidation then comes before the answer to its write.
      late = closing(Proxy.new(own) { |reply| reply.tap { sleep 0.3 if reply == "+OK\r\n" } })
      cache = remote_store(url: late.url, max_staleness: 7200).tap { _1.write("k", 1) }
      warm(listening(cache), "k")
      sleep 0.4
      counts = [50, 20].map { |seconds| pass_uptime(seconds).then { cache.read("k") && cache.stats[:remote_hits] } }
      expect(counts).to eq([0, 1])
    end
  end

  it "notices SWAPDB within a minute" do
    cache = listening(remote_store(max_staleness: 7200))
    peer.write("k", 1)
    warm(cache, "k")
    server.call("SWAPDB", 0, 1)
    pass_uptime(30)
    expect { eventually { cache.read("k").nil? } }.not_to change(server, :listeners)
  end

  it "notices within a minute that its address has come to name another server" do
    RedisServer.run do |other|
      target = Struct.new(:port).new(server.port)
      cache = listening(remote_store(url: closing(Proxy.new(target)).url, max_staleness: 7200))
      peer.write("k", 1)
      warm(cache, "k")
      target.port = other.port
      pass_uptime(30)
      eventually { cache.read("k") && cache.stats[:remote_hits].positive? }
      pass_uptime(61)
      expect(redis_reads { cache.read("k") }).to eq(1)
    end
  end

  it "bounds the effect of SWAPDB by max_local_age" do
    cache = listening(remote_store(max_local_age: 30))
    peer.write("k", 1)
    warm(cache, "k")
    server.call("SWAPDB", 0, 1)
    expect([cache.read("k"), pass_uptime(30), listening(cache).read("k")]).to eq([1, nil, nil])
  end

  it "shows a process its own changes at once, through any of its stores" do
    proxy = closing(Proxy.new(server) { @swallowing && _1.start_with?(">") ? "" : _1 })
    cache, other = Array.new(2) { listening(remote_store(url: proxy.url, namespace: "n")) }
    @swallowing = true
    changes = [-> { other.write("k", 5, raw: true) }, -> { other.write_multi({ "k" => 5 }, raw: true) },
               -> { other.increment("k", 4) }, -> { other.delete("k") }, -> { other.delete_multi(["k"]) },
               -> { other.delete_matched("k*") }, -> { other.delete_matched(/k/) }, -> { other.clear }]
    seen = changes.map do |change|
      cache.write("k", 1, raw: true)
      warm(cache, "k", raw: true)
      change.call
      cache.read("k", raw: true)
    end
    expect(seen).to eq(["5", "5", "5", nil, nil, nil, nil, nil])
  end

  %i[read read_multi].each do |method|
    it "keeps no copy when an invalidation overtakes the reply to #{method}" do
      held, release = Array.new(2) { Thread::Queue.new }
      hold = -> { (held << 1) && release.pop }
      proxy = closing(Proxy.new(server) { |bytes| bytes.tap { hold.call if bytes.include?("old") } })
      cache = listening(remote_store(url: proxy.url, read_timeout: 20))
      peer.write_multi({ "k" => "old", "marker" => 1 })
      warm(cache, "marker")
      reader = Thread.new { cache.public_send(method, "k") }
      held.pop
      peer.write("k", "new")
      peer.write("marker", 2)
      eventually { cache.stats[:invalidations] == 1 }
      release.close
      expect([reader.value, cache.read("k")]).to eq([method == :read ? "old" : { "k" => "old" }, "new"])
    end
  end

  on_both_paths do
    it "remembers an absent key until any client writes it" do
      ask = -> { [cache.read("k"), cache.read("k", raw: true), cache.exist?("k"), cache.read_multi("k", "j")] }
      ask.call
      expect([redis_reads { expect(ask.call).to eq([nil, nil, false, {}]) }, cache.stats[:hits]]).to eq([0, 0])
      cache.write("k", 1)
      peer.write("j", 2)
      expect([cache.read("k"), eventually { cache.read("j") }]).to eq([1, 2])
    end

    it "takes max_staleness from a single read" do
      cache = remote_store(remote: (truth = ActiveSupport::Cache::MemoryStore.new), max_staleness: 5)
      truth.write_multi({ "a" => 1, "b" => 1 }) && cache.read_multi("a", "b", "c")
      truth.write_multi({ "a" => 2, "b" => 2, "c" => 2 })
      pass_uptime(2)
      expect([cache.read("a"), cache.read("a", max_staleness: 1), cache.read("c")]).to eq([1, 2, 2])
      pass_uptime(10)
      expect([cache.fetch("b", max_staleness: 30.seconds) { 0 }, cache.read_multi("b", max_staleness: "30"),
              cache.read("b", max_staleness: nil)]).to eq([1, { "b" => 1 }, 2])
      [0, -1, "soon"].each do |max_staleness|
        expect { cache.read("a", max_staleness:) }.to raise_error(ArgumentError, /max_staleness/)
      end
    end
  end

  it "does not take a counter, or a failed read, for an absent key" do
    server.call("SET", "n", "1")
    failing = []
    middleware = Module.new do
      define_method(:call_pipelined) do |*all, &send|
        failing.any? ? raise(RedisClient::ConnectionError) : super(*all, &send)
      end
    end
    cache = listening(remote_store(middlewares: [middleware], error_handler: nil))
    peer.write("k", 1)
    failing << true
    expect(cache.read("k")).to be_nil
    failing.clear
    expect([cache.read("k"), cache.read("n"), cache.read("n", raw: true)]).to eq([1, nil, "1"])
  end

  it "writes what RedisCacheStore would, byte for byte" do
    options = [{}, { expires_in: 100 }, { expires_in: 100, race_condition_ttl: 5 }, { version: 3 }, { raw: true },
               { unless_exist: true, expires_in: 1.5.minutes }, { raw: true, expires_in: 100, race_condition_ttl: 5 }]
    freeze_time
    written = [peer, cache].map do |store|
      options.product(["v", "long" * 1000]).map do |given, value|
        store.delete("k")
        store.write("k", value, given) && [server.call("GET", "k"), server.call("TTL", "k")]
      end
    end
    expect(written.last).to eq(written.first)
  end

  it "tracks only a fixed namespace, and keeps other keys briefly" do
    cache = listening(remote_store(namespace: "app", max_staleness: 0.5))
    peer.write_multi({ "app:k" => 1, "other:k" => 1 })
    warm(cache, "k")
    warm(cache, "k", namespace: "other")
    peer.write("other:k", 2)
    pass_uptime(0.5)
    expect([listening(cache).read("k", namespace: "other"), cache.stats[:invalidations]]).to eq([2, 0])
  end

  ["café", "\xFF\xFE".b, "é".encode("ISO-8859-1"), "x" * 300, "é" * 2000].each do |key|
    it "hears of a change to a #{key.bytesize}-byte #{key.encoding} key" do
      peer.write(key, 1)
      warm(cache, key)
      peer.write(key, 2)
      eventually { cache.stats[:invalidations] == 1 }
      expect([cache.read(key), cache.read_multi(key)]).to eq([2, { key => 2 }])
    end
  end

  it "holds while several processes race writes against reads" do
    results = Array.new(3) { |number| Thread.new { run_ruby(<<~RUBY) } }.map { JSON.parse(_1.value) }
      def now = Process.clock_gettime(Process::CLOCK_MONOTONIC)
      cache = new_store(url: "#{server.url}", max_staleness: 0.5)
      cache.increment("ready")
      sleep 0.01 until cache.read("ready", raw: true) == "3"
      finish = now + 1.5
      writes = [0.0]
      last_seen = {}
      writer = Thread.new do
        while now < finish
          cache.write("k#{number}", writes.size)
          abort "missed its own write" unless cache.read("k#{number}") == writes.size
          writes << now
          sleep rand * 0.002
        end
      end
      3.times { |key| started = now; last_seen[[key, cache.read("k\#{key}") || 0]] = started; Thread.pass } while writer.alive?
      p [writes, last_seen.to_a, cache.stats[:local_hits]]
    RUBY
    lags = results.flat_map do |_, last_seen|
      last_seen.filter_map { |(key, value), at| results[key].first[value + 1]&.then { at - _1 } }
    end
    expect([lags.size, *results.map(&:last)]).to all(be > 10)
    expect(lags.max).to be < 0.5
  end
end
