# frozen_string_literal: true

RSpec.describe "A host's shared copy of a remote" do
  include_context "with Redis"

  let(:cache) { listening(host_store) }

  before { [server, path] }

  def host_store(**) = remote_store(shared: path, size: 1.megabyte, **)

  # A process that has the listener lock, and does nothing more.
  def listener_process(**options)
    start { listening(host_store(**options)) && sleep }.tap do
      eventually { host_store(**options).stats[:listener] == :listening }
    end
  end

  it "makes what one worker fetched a hit for all, with one listener" do
    peer.write("k", 1)
    warm(cache, "k")
    reads = redis_reads { expect(in_children(3) { [cache.read("k"), host_store.read("k")] }).to all(eq([1, 1])) }
    in_children(3) { |number| cache.read("other #{number}") || sleep(0.1) }
    expect([reads, server.listeners.size, cache.stats[:local_hits]]).to eq([0, 1, 6])
  end

  it "shows a process's change on its host as soon as that returns" do
    proxy = closing(Proxy.new(server) { @swallowing && _1.start_with?(">") ? "" : _1 })
    cache = listening(host_store(url: proxy.url, max_staleness: 600, raw: true, namespace: "n"))
    @swallowing = true
    changes = [-> { cache.write("k", 5) }, -> { cache.increment("k") }, -> { cache.delete("k") }, -> { cache.clear },
               -> { cache.redis.with { _1.call("SET", "n:k", "7") } }]
    seen = changes.map do |change|
      cache.write("k", 1)
      warm(cache, "k")
      in_child { change.call && nil }
      cache.read("k")
    end
    expect(seen).to eq(["5", "2", nil, nil, "7"])
  end

  it "hears of another client's change through another process's listener" do
    listener_process(max_staleness: 600)
    cache = host_store(max_staleness: 600)
    peer.write("k", 1)
    warm(cache, "k")
    peer.write("k", 2)
    eventually { cache.read("k") == 2 }
    expect([server.listeners.size, cache.stats[:invalidations]]).to eq([1, 1])
  end

  %w[KILL STOP].each do |signal|
    it "takes over from a listener that is sent #{signal}, and serves no copy from before" do
      listener = listener_process(max_staleness: 0.5)
      cache = host_store(max_staleness: 0.5)
      peer.write("k", 1)
      warm(cache, "k")
      before = server.listeners
      Process.kill(signal, listener)
      peer.write("k", 2)
      eventually { (server.listeners - before).any? }
      expect(listening(cache).read("k")).to eq(2)
      Process.kill("CONT", listener)
      eventually { (server.listeners & before).empty? }
      expect([warm(cache, "k").read("k"), server.listeners.size]).to eq([2, 1])
    end
  end

  it "serves no copy that was left while nobody listened" do
    peer.write("k", 1)
    listener = listener_process(max_staleness: 600)
    in_child { warm(host_store(max_staleness: 600), "k") && nil }
    kill(listener)
    peer.write("k", 2)
    cache = host_store(max_staleness: 600)
    expect([cache.read("k"), listening(cache).read("k")]).to eq([2, 2])
  end

  it "keeps the promise while listeners are killed and stopped" do
    outcome = ListenerChaos.new(server, path, seed: RSpec.configuration.seed).run(4)
    expect([outcome.kills, outcome.stops, outcome.local_hits]).to all(be_positive)
    expect(outcome.worst_staleness).to be < ListenerChaos::MAX_STALENESS
  end

  it "listens again after a resize, and misses no change" do
    peer.write("k", 1)
    warm(cache, "k")
    larger = host_store(size: 2.megabytes)
    peer.write("k", 2)
    expect([warm(listening(larger), "k").read("k"), cache.read("k"), cache.stats[:max_bytes]])
      .to eq([2, 2, 2.megabytes])
  end

  it "gives each remote, database, namespace and plain store a file of its own" do
    RedisServer.run do |other|
      stores = [{}, { url: other.url }, { url: "#{server.url}/1" }].map { listening(host_store(**_1)) }
      stores += %w[a b].map { host_store(remote: [:file_store, "#{folder}/#{_1}"]) } + [shared_store]
      stores.each_with_index { |store, number| store.write("k", number) && 2.times { store.read("k") } }
      [host_store(namespace: "x"), host_store(expires_in: 5, pool: { size: 2 })].each(&:stats)
      expect([stores.map { _1.read("k") }, Dir["#{path}*"].size]).to eq([[*0..5], 7])
    end
  end

  it "shares the copies of a store that reports no changes, for max_staleness" do
    remote = [:mem_cache_store, MemcachedServer.shared.address, { namespace: SecureRandom.hex }]
    other = ActiveSupport::Cache.lookup_store(remote).tap { _1.write("k", 1) }
    in_child { host_store(remote:, max_staleness: 600).read("k") }
    other.write("k", 2)
    cache = host_store(remote:, max_staleness: 600)
    expect([cache.read("k"), cache.read("k", max_staleness: 1e-6), cache.stats[:listener]]).to eq([1, 2, :untracked])
  end

  it "gives each process one frozen copy" do
    peer.write("k", ["v"])
    cache = warm(listening(host_store(freeze: true)), "k")
    expect(in_child { cache.read("k").then { [_1, _1.first.frozen?, _1.equal?(cache.read("k"))] } })
      .to eq([["v"], true, true])
  end

  it "tells every process why the listener is not listening" do
    RedisServer.run do |own|
      own.call("ACL", "SETUSER", "default", "-client|tracking")
      listening(host_store(url: own.url), :untracked)
      expect(host_store(url: own.url).explain).to match([/permission.*CLIENT TRACKING/])
    end
  end

  it "refuses a remote that only one process has" do
    expect { host_store(remote: :memory_store) }.to raise_error(ArgumentError, /shared: .* MemoryStore/)
  end
end
