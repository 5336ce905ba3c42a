# frozen_string_literal: true

# What the comparison with MemoryStore cannot cover: deliberate differences, and additions.
RSpec.describe "Operations" do
  let(:store) { new_store }

  describe "delete_matched" do
    let(:store) { new_store(namespace: "app") }
    let(:keys) { ["ra:1", "ra:2", "extra", "keep", "\xFFkeep"] }

    before do
      keys.each { |key| [nil, "app", "other"].each { store.write(key, 1, namespace: _1) } }
    end

    {
      /\Ara/ => %w[ra:1 ra:2], /^ra:1|xtr/ => %w[ra:1 extra], /app/ => [], "ra:?" => %w[ra:1 ra:2],
      "r*" => %w[ra:1 ra:2],
      "ra" => %w[ra:1 ra:2 extra], "a:.*" => %w[ra:1 ra:2], "(?:xt|ke)r*a" => %w[extra], "ra:[1]" => %w[ra:1],
      "*:[^2]" => %w[ra:1], "^ra:\\d" => %w[ra:1 ra:2], /keep/ => ["keep", "\xFFkeep"]
    }.each do |matcher, deleted|
      it "deletes #{deleted} for #{matcher.inspect}, inside the namespace only" do
        store.delete_matched(matcher)
        expect(keys.reject { store.exist?(_1) }).to eq(deleted)
        expect([nil, "other"].map { store.read_multi(*keys, namespace: _1).size }).to eq([5, 5])
      end
    end

    context "beside Redis" do
      include_context "with Redis"

      ["user:1:*", "u*", "*:name", "user:?:name", "user:1[0-2]:*", "user:[^1]*", "*@a.b", "a+b@*",
       "*\\**"].each do |glob|
        it "deletes the same keys for #{glob}" do
          keys = %w[user:1:name user:12:name user:2:lock _session:u a+b@a.b c@axb a*b]
          left = [store, peer].map do |cache|
            cache.write_multi(keys.index_with(1))
            cache.delete_matched(glob)
            cache.read_multi(*keys).keys
          end
          expect(left.first).to eq(left.last).and have_attributes(size: be < keys.size)
        end
      end
    end

    it "rejects anything but a Regexp or a String" do
      expect { store.delete_matched(:keep) }.to raise_error(TypeError, /Regexp or a String/)
    end
  end

  on_both_paths do
    it "leaves delete_multi's argument alone" do
      store.write(:a, 1)
      expect(store.delete_multi(%i[a b].freeze)).to eq(1)
    end

    it "counts past 64 bits, and back" do
      expect([2**62, 2**62, 2**64, -(2**63) - (2**64)].map { store.increment("n", _1) })
        .to eq([2**62, 2**63, (2**63) + (2**64), 0])
    end

    it "takes a counter's options with or without an amount" do
      freeze_time
      store.increment("a", expires_in: 1)
      store.decrement("b", 2, { expires_in: 1 })
      expect { advance(1) }.to change { store.read_multi("a", "b") }.from("a" => 1, "b" => -2).to({})
    end

    it "reads and writes counters" do
      store.write_counter("n", "41")
      store.increment("n")
      expect([store.read_counter("n"), store.read_counter("none")]).to eq([42, nil])
    end

    it "lets a slow block put off an expires_at, as Rails does" do
      freeze_time
      store.fetch("key", expires_at: 10.seconds.from_now) { advance(20) && 1 }
      expect([9, 1].map { advance(_1) && store.read("key") }).to eq([1, nil])
    end

    it "counts reads, and nothing else, as hits and misses" do
      store.write_multi({ "a" => nil, "b" => 1 }, version: 1)
      store.read("a")
      store.read("a", version: 2)
      store.fetch("c") { 1 }
      store.fetch("c", force: true) { 1 }
      store.read_multi("a", "b", "b", "z")
      store.exist?("a")
      store.increment("b")
      expect(store.stats).to include(hits: 4, misses: 3, hit_rate: 4 / 7.0, writes: 5, entries: 3)
      expect(store.reset_stats.stats).to include(hits: 0, misses: 0, hit_rate: 0.0, writes: 0, entries: 3)
    end
  end

  it "shows no key or value in inspect" do
    store.write("secret-key", "secret-value")
    expect(store.inspect).to match(/\A#<ActiveSupport::Cache::FastCacheStore entries=1, size=\d+, options=\{.*\}>\z/)
    expect(store.inspect).not_to include("secret")
  end

  it "looks to Rails as MemoryStore does" do
    expect(store.class.supports_cache_versioning?).to be(true)
    expect(store.with_local_cache { store.synchronize { 1 } }).to eq(1)
    expect(store).not_to respond_to(:to_a, :middleware)
  end
end
