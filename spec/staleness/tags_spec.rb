# frozen_string_literal: true

TaggedRecord = Struct.new(:id, :stamp) do
  def model_name = Struct.new(:cache_key).new("records")
  def to_key = id && [id]
  def cache_key = "records/#{id}-#{stamp}"
end

RSpec.describe "Tags" do
  in_every_mode do
    it "takes anything that can be a key, and a record whatever its version" do
      tags = [[TaggedRecord.new(1, 1), TaggedRecord.new(1, 2)], ["7", 7], [:é, "é"],
              [[TaggedRecord.new(2, 1), "x"], [TaggedRecord.new(2, 5), :x]], ["l" * 5000] * 2]
      tags.each_with_index { |(tag, _), key| cache.write(key, 1, tags: ["all", tag]) }
      left = tags.map { |_, same| cache.delete_tagged(same) || cache.read_multi(*0..4).size }
      expect(left).to eq([4, 3, 2, 1, 0])
    end

    it "keeps to the namespace" do
      %w[a b].each { cache.write("k", _1, tags: "t", namespace: _1) }
      cache.delete_tagged("t", namespace: "a")
      expect(%w[a b].map { cache.read("k", namespace: _1) }).to eq([nil, "b"])
    end

    it "gives a caller who comes after delete_tagged nothing from an earlier flight" do
      gate = Thread::Queue.new
      leader = Thread.new { cache.fetch("k", tags: "t", single_flight: true) { gate.pop || "before" } }
      eventually { gate.num_waiting == 1 }
      cache.delete_tagged("t")
      follower = waiter { cache.fetch("k", tags: "t", single_flight: true) { "after" } }
      gate.close
      expect([leader.value, follower.value, cache.read("k")]).to eq(%w[before after after])
    end

    it "passes tags outwards from whatever is read or made, at any depth" do
      uses = [-> { cache.fetch("made", tags: "t") { 1 } }, -> { cache.write("made", 1, tags: "t") },
              -> { cache.fetch("k") { raise } }, -> { cache.read("k") }, -> { cache.exist?("k") },
              -> { cache.read_multi("k", "absent") }, -> { cache.fetch_multi("k") { raise } },
              -> { Thread.new { cache.read("k") }.value }, -> { Enumerator.new { _1 << cache.read("k") }.next }]
      left = uses.map do |use|
        cache.write("k", 1, tags: "t")
        cache.fetch("page") { cache.fetch_multi("list", "other") { |name| name == "list" && use.call } }
        held = -> { cache.read_multi("page", "list", "other").keys }
        [held.call, cache.delete_tagged("t"), held.call]
      end
      expect(left).to all(eq([%w[page list other], nil, ["other"]]))
    end

    it "passes on none from an entry that missed, from another thread's reads, or from another cache" do
      cache.write("k", 1, tags: "t", version: 1)
      other = new_store.tap { _1.write("k", 1, tags: "u") }
      go = Thread::Queue.new
      elsewhere = Thread.new { go.pop && cache.read("k") }
      cache.fetch("page") do
        [cache.read("k", version: 2), cache.read_multi("k", version: 2), other.read("k"), (go << 1) && elsewhere.value]
      end
      cache.delete_tagged("t")
      expect(cache.read("page")).to eq([nil, {}, 1, 1])
    end

    it "keeps nothing that was built from an entry whose tag has since been given a new version" do
      cache.write("k", "old", tags: "t")
      cache.fetch("page") { [cache.read("k"), cache.delete_tagged("t"), cache.fetch("k", tags: "t") { "new" }] }
      expect(cache.read_multi("page", "k")).to eq("k" => "new")
    end

    it "passes on the tags of a value that a waiter is given" do
      gate = Thread::Queue.new
      make = -> { cache.fetch("k", single_flight: true, skip_nil: true) { gate.pop || cache.read("source") } }
      cache.write("source", nil, tags: "t")
      leader = Thread.new(&make)
      eventually { gate.num_waiting == 1 }
      follower = waiter { cache.fetch("page") { [make.call] } }
      gate.close
      [leader, follower].each(&:join)
      expect([cache.read("page"), cache.delete_tagged("t"), cache.read("page")]).to eq([[nil], nil, nil])
    end

    it "misses an entry that lacks a tag which the call names" do
      cache.write("k", "old", tags: "a")
      expect([cache.read("k", tags: "a"), cache.read("k", tags: %w[a b]), cache.exist?("k", tags: "b"),
              cache.read_multi("k", tags: "b"), cache.fetch("k", tags: "b") { "new" }])
        .to eq(["old", nil, false, {}, "new"])
    end

    it "keeps an entry's tags through a race window" do
      cache.write("k", "old", tags: "t", expires_in: 60, race_condition_ttl: 10) && advance(61)
      seen = cache.fetch("k", race_condition_ttl: 10) { [cache.read("k"), cache.delete_tagged("t") || cache.read("k")] }
      expect(seen).to eq(["old", nil])
    end
  end

  on_both_paths do
    it "keeps a counter's tags, and lets unless_exist take an invalidated key" do
      cache = new_store
      counts = [cache.increment("n", tags: "t"), cache.increment("n"), cache.delete_tagged("t"), cache.increment("n")]
      cache.write("k", 1, tags: "t") && cache.delete_tagged("t")
      expect([counts, cache.write("k", 2, unless_exist: true)]).to eq([[1, 2, nil, 1], true])
    end
  end

  it "stores nothing with more than 1,000 tags, and says so" do
    cache = new_store
    build = ->(count) { cache.fetch(["page", count]) { count.times { cache.write(_1, 1, tags: _1) } } }
    allow(FastCache.const_get(:Log)).to receive(:warn_once)
    expect([1000, 1001].map { build.call(_1) && cache.exist?(["page", _1]) }).to eq([true, false])
    expect(FastCache.const_get(:Log)).to have_received(:warn_once).with(/more than 1000 tags/)
  end

  it "passes tags between two stores on one file" do
    one, other = Array.new(2) { shared_store }
    one.fetch("page") { other.fetch("k", tags: "t") { 1 } }
    expect([one.read("page"), other.delete_tagged("t"), one.read("page")]).to eq([1, nil, nil])
  end

  it "serves a tagged hit on the fast path, and never lists a tag as an entry" do
    cache = new_store.tap { _1.write("k", 1, tags: %w[a b]) }
    expect(took_general_path? { expect(cache.fetch("k", tags: %w[a b]) { 2 }).to eq(1) }).to be(false)
    expect([cache.usage[:largest].pluck(:key), cache.delete_matched(/[a-z]/)]).to eq([["k"], ["k"]])
  end

  it "brings nothing back once a tag has been evicted, and keeps tags within size" do
    cache = new_store(max_entries: 3)
    cache.write("k", 1, tags: "t")
    cache.delete_tagged("t")
    cache.write("j", 1, tags: "t")
    cache.write("i", 1, tags: "u")
    expect([cache.read_multi("k", "j", "i"), cache.stats[:entries]]).to match([{ "i" => 1 }, be <= 3])
  end

  it "holds across processes, a resize and a restart" do
    cache = shared_store
    %w[a b].each { cache.write(_1, 1, tags: _1) }
    in_child { cache.delete_tagged("a") }
    cache.close
    larger = shared_store(size: 2.megabytes)
    larger.write("again", 1, tags: "a")
    expect(larger.read_multi("a", "b", "again").keys).to eq(%w[b again])
  end

  it "refuses bad tags before the block runs or anything is written" do
    cache = new_store
    [[nil], [""], [[]], true, [TaggedRecord.new], [-> {}], (0..100).to_a].each do |tags|
      expect { cache.fetch("k", tags:) { raise "ran" } }.to raise_error(ArgumentError, /tags/)
      expect { cache.write("k", 1, tags:) }.to raise_error(ArgumentError, /tags/)
    end
    expect { new_store(tags: "t") }.to raise_error(ArgumentError, /tags/)
    expect(cache.stats[:entries]).to eq(0)
  end

  context "with Redis" do
    include_context "with Redis"

    it "needs no round trip for a hit, and hears of another host's delete_tagged" do
      cache.write("k", 1, tags: %w[a b])
      eventually { redis_reads { cache.read("k") }.zero? }
      in_child { remote_store.delete_tagged("b") }
      eventually { cache.read("k").nil? }
      expect(cache.read_multi("k")).to eq({})
    end

    it "stores no raw value that was built from a tagged entry" do
      cache.write("k", 1, tags: "t")
      expect([cache.fetch("raw", raw: true) { cache.read("k") }, server.call("EXISTS", "raw")]).to eq([1, 0])
    end

    it "keeps nothing that a request built from a copy whose tag another host has deleted" do
      cache.write("price", 1, tags: "t") && warm(cache, "price")
      cache.with_local_cache do
        cache.read("price")
        in_child { remote_store.then { [_1.delete_tagged("t"), _1.write("menu", 0, tags: "t")] } }
        cache.fetch("page", tags: "t") { cache.read("price") }
      end
      expect(cache.read("page", local: false)).to be_nil
    end

    it "gives Rails' own store the value or a miss" do
      cache.write("k", { a: 1 }, tags: "t", version: 1, expires_in: 60, stale_if_error: 600)
      expect([peer.read("k"), peer.read("k", version: 1), server.call("TTL", "k")]).to match([{ a: 1 }, nil, be > 650])
      expect(advance(61) && peer.read("k")).to be_nil
    end

    it "invalidates the entries of a tag that Redis has lost, and refuses a raw value" do
      expect { cache.write("k", 1, tags: "t", raw: true) }.to raise_error(ArgumentError, /raw/)
      cache.write("k", 1, tags: "t")
      server.call("DEL", *server.call("KEYS", "fast_cache:tag:*"))
      expect(cache.read("k", local: false)).to be_nil
    end
  end
end
