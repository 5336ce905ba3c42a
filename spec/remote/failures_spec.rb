# frozen_string_literal: true

RSpec.describe "The remote tier, when things fail" do
  include_context "with Redis"

  let(:server) { RedisServer.new }
  let(:errors) { [] }
  let(:cache) do
    listening(remote_store(max_staleness: 0.5, read_timeout: 0.2, error_handler: ->(method:, **) { errors << method }))
  end

  after { server.kill }

  def warm_key
    peer.write("k", 1)
    warm(cache, "k")
  end

  it "reads as misses while the server is down, and recovers with an empty tier" do
    warm_key
    server.kill
    eventually { cache.stats[:listener] == :connecting }
    expect([cache.read("k"), cache.read_multi("k"), cache.fetch("k") { 2 }, cache.increment("n")])
      .to eq([nil, {}, 2, nil])
    expect(errors).to eq(%i[read_entry read_multi_entries read_entry write_entry increment])
    eventually { cache.stats in { entries: 0, listener_error: /Error/ } }
    server.start
    expect(listening(cache).read("k")).to be_nil
    eventually { cache.write("k", 0) }
    warm_key
    eventually { log.string.include?("is back") }
    expect(log.string.lines).to match([/cannot be reached/, /is back/])
  end

  it "makes a failing call once, when the error handler raises" do
    error_handler = ->(method:, exception:, **) { errors.push(method) && raise(exception) }
    cache = listening(remote_store(error_handler:))
    server.kill
    expect { cache.increment("n") }.to raise_error(/#{server.port}/)
    expect(errors).to eq([:increment])
  end

  it "starts while the server is down" do
    server.kill
    cache = remote_store
    expect(cache.fetch("k") { 1 }).to eq(1)
    server.start
    expect(listening(cache).stats[:listener_error]).to be_nil
  end

  it "stops serving within max_staleness of the server freezing" do
    warm_key
    server.frozen do
      pass_uptime(0.5)
      expect(cache.read("k")).to be_nil
      eventually { cache.stats[:listener] == :connecting }
    end
    expect(listening(cache).read("k")).to eq(1)
  end

  it "misses no change made while its connection was killed" do
    warm_key
    killed = server.listeners.sole
    server.call("CLIENT", "KILL", "ID", killed)
    peer.write("k", 2)
    eventually { (server.listeners - [killed]).any? }
    expect(listening(cache).read("k")).to eq(2)
  end

  it "stops serving when the network drops the listener's traffic" do
    proxy = closing(Proxy.new(server) { @dropping && _1.match?(/\A(>|\$16\r)/n) ? "" : _1 })
    cache = listening(remote_store(url: proxy.url, max_staleness: 0.5))
    peer.write("k", 1)
    warm(cache, "k")
    @dropping = true
    peer.write("k", 2)
    pass_uptime(0.5)
    expect(cache.read("k")).to eq(2)
  end

  it "hears of a change while Ruby's threads are starved" do
    warm_key
    never_yields = TracePoint.new(:line) { sleep }
    never_yields.enable(target_thread: Thread.list.select { _1.name == "fast_cache listener" }.sole) do
      sleep 0.2
      peer.write("k", 2)
      eventually { cache.stats[:invalidations] == 1 }
      pass_uptime(0.5)
      expect(listening(cache).read("k")).to eq(2)
    end
  end

  shared_examples "an untracked remote" do |reason|
    it "keeps copies for max_staleness only, and says so once" do
      cache = listening(remote_store(url:, max_staleness: 0.5), :untracked)
      peer.write("k", 1)
      warm(cache, "k")
      peer.write("k", 2)
      pass_uptime(0.5)
      expect([cache.read("k"), cache.stats[:listener_error]]).to match([2, reason])
      expect(log.string.lines).to match([/at most 0.5 s/])
    end
  end

  { "tracking" => "-client|tracking", "PTTL" => "-pttl", "the canary's write" => "-set" }.each do |what, rule|
    context "with #{what} denied by ACL" do
      let(:url) do
        server.call("ACL", "SETUSER", "app", "on", ">s3cret", "~*", "+@all", rule) && server.url("app:s3cret")
      end

      include_examples "an untracked remote", /permission/
    end
  end

  it "is never listening while Redis has yet to refuse PTTL" do
    server.call("ACL", "SETUSER", "app", "on", ">s3cret", "~*", "+@all", "-pttl")
    proxy = closing(Proxy.new(server) { |reply| reply.tap { sleep 0.2 if reply.start_with?("-NOPERM") } })
    cache = remote_store(url: proxy.url, username: "app", password: "s3cret")
    states = []
    Thread.new { cache.read("k") }.tap { eventually { (states << cache.stats[:listener]).last == :untracked } }.join
    expect(states).not_to include(:listening)
  end

  context "with a proxy that swallows invalidations" do
    let(:url) { closing(Proxy.new(server) { _1.start_with?(">") ? "" : _1 }).url }

    include_examples "an untracked remote", /no invalidation/
  end

  context "with a server that has no RESP3" do
    let(:server) { RedisServer.new("--rename-command", "HELLO", "") }
    let(:url) { server.url }

    include_examples "an untracked remote", /unknown command/
  end

  it "starts to listen once tracking is allowed" do
    server.call("ACL", "SETUSER", "default", "-client|tracking")
    cache = listening(remote_store, :untracked)
    server.call("ACL", "SETUSER", "default", "+@all")
    expect(listening(cache).stats[:listener_error]).to be_nil
  end

  it "reads foreign bytes as a miss" do
    foreign = ["text", "", "\x00\x11", "\x00\x11\x81#{"\xFF" * 20}", "\x00\x04\x08[", "\x01x", Marshal.dump([1]),
               "\x04\x08?"]
    keys = foreign.each_with_index.map { |bytes, index| "k#{index}".tap { server.call("SET", _1, bytes) } }
    server.call("LPUSH", "list", "x")
    keys << "list" unless on_redis_client? # There RedisCacheStore raises.
    expect([keys.filter_map { cache.read(_1) }, cache.read_multi(*keys), keys.select { cache.exist?(_1) }])
      .to eq([[], {}, []])
    expect(keys.map { |key| cache.fetch(key) { 1 } && peer.read(key) }).to all(eq(1))
  end

  it "empties the tier in a forked child, which gets a listener of its own" do
    warm_key
    child = fork do
      empty = cache.stats.values_at(:entries, :listener) == [0, :idle]
      warm(listening(cache), "k")
      peer.write("k", 2)
      exit!(empty && eventually { cache.read("k") == 2 } && server.listeners.size == 2)
    end
    expect(Process.wait2(child).last).to be_success
    eventually { cache.read("k") == 2 }
    expect(cache.stats).to include(listener: :listening, invalidations: 1)
  end
end
