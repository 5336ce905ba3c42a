# frozen_string_literal: true

require "fast_cache/tasks"

RSpec.describe "Looking inside a store" do
  include_context "with Redis"

  def task(name, *) = FastCache.const_get(:Tasks).new(store).public_send(name, *)

  { "private" => -> { {} }, "shared" => -> { { shared: path } }, "in front of Redis" => -> { { url: server.url } },
    "with views, in front of a ring" => -> { { url: [server.url, "#{server.url}/1"], views: true, shared: path } },
    "in front of files" => -> { { remote: [:file_store, folder] } } }.each do |mode, settings|
    context mode do
      let(:store) { closing(new_store(**instance_exec(&settings), namespace: "shop")) }

      is_remote = mode.include?("front")

      it "describes an entry, and why a read would miss" do
        now = advance(0)
        store.write("k", "x" * 500, expires_in: 60, version: 7, tags: "t", stale_if_error: 30, compress: false)
        expect(store.describe("k")).to include(
          state: :fresh, bytes: be_between(500, 900), version: "7", tags: :valid, memory: !is_remote, remote: is_remote,
          expires_at: be_within(0.01).of(now + 60), stale_until: be_within(0.01).of(now + 90)
        )
        state = ->(**options) { store.describe("k", options)&.fetch(:state) }
        states = [state.call(version: 8), state.call(tags: "u"), advance(70) && state.call,
                  store.delete_tagged("t") || state.call, advance(30) && state.call, store.delete("k") && state.call]
        expect(states).to eq([:mismatched, :mismatched, :stale, :invalidated, :expired, nil])
      end

      it "loads no value and counts nothing" do
        with_vanishing_class { store.write("k", _1) }
        store.increment("n")
        store.reset_stats
        expect([store.describe("k")[:state], store.describe("n")[:state], store.describe("none")])
          .to eq([:fresh, :fresh, nil])
        expect(store.stats.slice(:hits, :misses, :local_hits, :remote_hits).values).to all(eq(0))
      end

      next if mode.include?("files")

      it "lists the names that read and delete take, and none of its own keys" do
        names = ["a/1", "a/2", "é *", "x" * 2000, "\xFF\x00"]
        names.each { store.write(_1, 1, tags: "t") }
        store.write("a/other", 1, namespace: "other")
        listed = store.with_local_cache do
          8.times { store.fetch("v/#{_1}", version: 1) { 1 } }
          store.fetch("flight", single_flight: true) { store.each_key.to_a }
        end
        expect([listed.size, listed.map { store.read(_1) }]).to match([13, all(eq(1))])
        expect([store.each_key("a/*").sort, store.each_key(/\Aé/).to_a, store.each_key(nil, namespace: "other").to_a])
          .to eq([%w[a/1 a/2], ["é *"], ["a/other"]])
        store.each_key { store.delete(_1) }
        expect(store.each_key.to_a).to eq([])
      end

      next if mode == "private"

      it "has tasks that take a key as the report shows it, and fail if there is none" do
        names = ["plain", "tab\there \"é\"", "long #{"x" * 220}"]
        names.each { store.write(_1, 1, tags: "t") }
        shown = names.map { FastCache.const_get(:Log).escape("shop:#{_1}") }
        expect([task(:describe, "plain"), task(:keys, "p*").to_a]).to match([include("state: fresh"), ['"plain"']])
        ["shop:plain", *shown.drop(1)].each { task(:delete, _1) }
        expect([store.each_key.to_a, task(:delete_tagged, "t").first]).to match([[], /Invalidated/])
        %i[delete describe delete_tagged].each { |name| expect { task(name, "t") }.to raise_error(/There is no/) }
      end
    end
  end

  [false, true].each do |is_shared|
    it "does not save an entry from eviction, with shared: #{is_shared}" do
      store = new_store(size: 1.megabyte, shared: is_shared && path)
      %w[described read].each { store.write(_1, 1) }
      3000.times { store.write(_1, "x" * 1000) && store.read("read") && (store.describe("described") || true) }
      expect(store.read_multi("described", "read").keys).to eq(["read"])
    end

    it "lists a large cache a part at a time, with shared: #{is_shared}" do
      store = new_store(size: 64.megabytes, shared: is_shared && path)
      store.write_multi(Array.new(100_000) { ["k#{_1}", 1] }.to_h)
      seen = 0
      store.each_key { store.clear if (seen += 1) == 1 }
      expect([seen, store.write("k", 1) && store.each_key.first(5)]).to eq([1, ["k"]])
    end
  end

  it "tells a copy from what the remote has" do
    cache = remote_store(remote: other = ActiveSupport::Cache::MemoryStore.new, max_staleness: 30)
    cache.write("k", 1) && cache.read("k") && pass_uptime(5)
    both = cache.describe("k")
    other.delete("k")
    expect([both, cache.describe("k")]).to match([include(memory: true, remote: true, copy_age: be_between(5, 20)),
                                                  include(memory: true, remote: false)])
  end

  it "lists only Rails' entries in a Redis with no namespace, and says where a remote cannot list" do
    cache.write("k", 1) && server.call("LPUSH", "queue", "job") && server.call("SET", "foreign", "x")
    expect([cache.each_key.to_a, cache.each_key.next]).to eq([["k"], "k"])
    expect { remote_store(remote: [:mem_cache_store, MemcachedServer.shared.address]).each_key }
      .to raise_error(NotImplementedError, /MemCacheStore cannot list/)
  end
end
