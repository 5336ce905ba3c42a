# frozen_string_literal: true

RSpec.describe "The remote tier's operations" do
  include_context "with Redis"

  let(:c) { cache }
  let(:n) { listening(remote_store(namespace: "app")) }

  before { freeze_time }

  # Redis has a clock of its own, so its TTLs are shortened instead.
  def wait(seconds)
    advance(seconds)
    server.call("KEYS", "*").each do |key|
      left = server.call("PTTL", key)
      server.call("PEXPIRE", key, left - (1000 * seconds).ceil) if left.positive?
    end
    pass_uptime(seconds)
  end

  it_behaves_like "a store without the reported bugs"

  context "when inside with_local_cache" do
    # A request lasts until its body is closed.
    before { [c, n].each { closing(_1.middleware.new(proc { [200, {}, []] }).call({}).last) } }

    it_behaves_like "a store without the reported bugs"
  end

  it "shares Redis with RedisCacheStore, compressed by default" do
    value = { list: ["x"] * 5000, at: Time.at(1).utc }
    cache.write("ours", value, expires_in: 60)
    peer.write("theirs", value)
    expect([peer.read("ours"), *Array.new(2) { cache.read("theirs") }]).to all(eq(value))
    expect([server.call("STRLEN", "ours"), server.call("TTL", "ours")]).to match([be < 500, be_between(50, 60)])
  end

  it "asks Redis only for the keys that memory lacks" do
    peer.write_multi({ "a" => 1, "b" => 2 })
    warm(cache, "b")
    asked = server.calls_of("pttl")
    expect(redis_reads { expect(cache.fetch_multi("a", "b", "c") { 3 }.to_a).to eq([["a", 1], ["b", 2], ["c", 3]]) })
      .to eq(1)
    expect(server.calls_of("pttl") - asked).to eq(2)
    expect(cache.stats).to include(hits: 2, misses: 1, local_hits: 1, remote_hits: 1, writes: 1)
  end

  it "keeps raw and ordinary reads apart" do
    peer.write("k", "v")
    warm(cache, "k")
    expect([cache.read("k", raw: true), cache.read("k")]).to eq([peer.read("k", raw: true), "v"])
  end

  it "finds a counter in a request whose ordinary read of it missed" do
    cache.increment("n")
    expect(cache.with_local_cache { [cache.read("n"), cache.read_counter("n")] }).to eq([nil, 1])
  end

  it "leaves unless_exist and counters to Redis" do
    peer.write("k", 1, raw: true)
    warm(cache, "k", raw: true)
    expect([cache.write("k", 0, unless_exist: true), cache.increment("k", 2), cache.decrement("k"),
            cache.read_counter("k")])
      .to eq([false, 3, 2, 2])
    expect([cache.delete("k"), cache.delete("k"), cache.write("k", 0, unless_exist: true)]).to eq([true, false, true])
  end

  it "goes to Redis every time with local: false" do
    peer.write("k", 1)
    warm(cache, "k")
    reads = redis_reads do
      cache.with_local_cache { 2.times { [cache.read("k", local: false), cache.read_multi("k", local: false)] } }
      expect(remote_store(local: false).then { |direct| Array.new(2) { direct.fetch("k") { 0 } } }).to eq([1, 1])
    end
    expect([reads, cache.stats[:local_hits]]).to eq([6, 0])
  end

  it "keeps a tag for as long as its newest entry, and only prolongs one that needs it" do
    cache.write("inner", 1, tags: "t")
    tag = server.call("KEYS", "*tag*").sole
    server.call("EXPIRE", tag, 60)
    expect { 3.times { cache.write(_1, 1, tags: "t") } }.to change { server.calls_of("expire") }.by(1)
    expect { cache.fetch("outer", expires_in: 90.days) { cache.read("inner") } }
      .to change { server.call("TTL", tag) / 1.day.to_i }.from(be >= 14).to(be >= 90)
  end

  it "never clears or deletes outside its namespace" do
    cache = remote_store(namespace: "a*")
    [-> { cache.clear }, -> { cache.delete_matched("*") }, -> { cache.delete_matched(/\Ak|x/) }].each do |wipe|
      peer.write_multi({ "a*:k" => 1, "ab:k" => 1 })
      wipe.call
      expect(server.call("KEYS", "*:k")).to eq(["ab:k"])
    end
  end

  it "emits the events that RedisCacheStore does, once, under its own name" do
    calls = lambda do |store|
      3.times { store.fetch("k") { 1 } }
      [store.exist?("k"), store.write_multi({ "a" => 1 }), store.fetch_multi("a", "b") { 2 }, store.increment("n"),
       store.delete("k"), store.delete_multi(%w[a]), store.delete_matched("*")]
    end
    ours, theirs = [cache, peer].map { |store| events { calls.call(store) } }
    expect(ours.map { [_1, _2.slice(:key, :hit, :hits, :amount)] })
      .to eq(theirs.map { [_1, _2.slice(:key, :hit, :hits, :amount)] })
    expect(ours.map { _2[:store] }).to all(eq(cache.class.name))
  end

  it "repeats a request's reads, whether they came from memory, from Redis or found nothing" do
    peer.write_multi({ "warm" => 1, "cold" => 1 })
    warm(cache, "warm")
    read_all = -> { %w[warm cold absent].map { cache.read(_1) } }
    cache.with_local_cache do
      read_all.call
      peer.write_multi({ "warm" => 2, "cold" => 2, "absent" => 2 })
      eventually { Thread.new(&read_all).value == [2, 2, 2] }
      expect([read_all.call, cache.read_multi("warm", "cold")]).to eq([[1, 1, nil], { "warm" => 1, "cold" => 1 }])
    end
    expect(read_all.call).to eq([2, 2, 2])
  end

  it "shares one frozen copy with freeze: true, which a request keeps alive" do
    cache = listening(remote_store(freeze: true))
    peer.write("k", [+"v"])
    expect(cache.read("k").first).to be_frozen
    warm(cache, "k")
    cache.with_local_cache do
      id = cache.read("k").object_id
      Thread.new { cache.delete("k") }.join
      GC.start
      expect(cache.read("k")).to eq(["v"]).and have_attributes(object_id: id)
    end
  end

  it "serves a value too large for memory, or one that Marshal cannot copy" do
    loader = Module.new { define_singleton_method(:dump, &:to_s) && define_singleton_method(:load) { |_| -> { 1 } } }
    small = listening(remote_store(size: 1000)).tap { _1.write("big", "x" * 5000) }
    odd = listening(remote_store(serializer: loader)).tap { _1.write("odd", 1) }
    expect(Array.new(2) { [small.read("big").size, odd.read("odd").call] }).to all(eq([5000, 1]))
  end

  it "has INFO beside its own statistics" do
    expect(cache.stats).to include("redis_version", "used_memory", :hit_rate, :bytes, listener: :listening)
  end

  it "refuses a subclass whose coding the remote would skip" do
    subclass = Class.new(ActiveSupport::Cache::FastCacheStore) { def serialize_entry(*, **) = super.reverse }
    expect { subclass.new(url: server.url) }.to raise_error(ArgumentError, /serialize_entry/)
  end

  it "shares the tier with a dup" do
    cache.dup.write("k", 1)
    expect(cache.dup.then { [_1.read("k"), _1.redis] }).to eq([1, cache.redis])
  end
end
