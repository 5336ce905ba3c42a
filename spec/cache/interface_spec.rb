# frozen_string_literal: true

RSpec.describe FastCache::Cache do
  subject(:cache) { described_class.new(3, 60) }

  before { freeze_time }

  it "needs no Active Support" do
    script = "p FastCache::Cache.new(1, 1).fetch(:a) { 1 }, defined?(ActiveSupport)"
    expect(run_ruby(script, prelude: 'require "fast_cache"')).to eq("1\nnil")
  end

  it "runs a fetch block on a miss only, and takes nil as a value" do
    expect([cache.fetch(:a) { nil }, cache.fetch(:a) { raise "missed" }, cache.key?(:a)]).to eq([nil, nil, true])
  end

  it "holds values by reference" do
    value = cache[:a] = +"text"
    expect(cache[:a]).to be(value)
  end

  it "returns what the 2013 gem returns" do
    cache[:a] = 1
    expect(cache.inspect).to eq("<FastCache::Cache count=1 max_size=3 ttl=60.0>")
    expect([cache.delete(:a), cache.delete(:a), cache[:a], cache.empty?]).to eq([1, nil, nil, true])
    expect([cache.clear, cache.expire!]).to all(be(cache))
  end

  it "evicts the least recently used, and key? does not count as use" do
    %i[a b c].each { cache[_1] = 1 }
    cache[:a]
    cache.key?(:b)
    cache[:d] = 1
    expect(cache.map(&:first)).to eq(%i[c a d])
  end

  it "expires an entry at its deadline, however often it is read" do
    cache[:a] = 1
    advance(59)
    expect(cache[:a]).to eq(1)
    advance(1)
    expect([cache.count, cache.size, cache.length, cache[:a], cache.size]).to eq([1, 1, 1, nil, 0])
  end

  it "removes all expired entries on every expire_interval-th operation" do
    cache = described_class.new(10, 1, 4)
    2.times { cache[_1] = 1 }
    advance(1)
    expect(Array.new(2) { cache[:other] || cache.size }).to eq([2, 0])
  end

  it "takes a TTL per entry, nil for none, and anything with to_f" do
    cache = described_class.new(9, 1.minute)
    cache.store(:short, 1, ttl: 1)
    cache.fetch(:forever, ttl: nil) { 1 }
    cache.fetch(:long, ttl: "90") { 1 }
    cache[:default] = 1
    expect([1, 59, 30].map { advance(_1) && cache.to_h.keys })
      .to eq([%i[forever long default], %i[forever long], [:forever]])
  end

  it "iterates over a snapshot" do
    %i[a b].each { cache[_1] = 1 }
    seen = []
    cache.each { |key, value| seen << [key, value] << cache.clear.size }
    expect(seen).to eq([[:a, 1], 0, [:b, 1], 0])
  end

  it "is Enumerable, and gives an Enumerator" do
    cache[:a] = 1
    cache[:b] = 2
    expect([cache.each.next, cache.each.size, cache.count { |_, value| value > 1 }]).to eq([[:a, 1], 2, 1])
    expect(cache.sum { |_key, value| value }).to eq(3)
  end

  it "keeps statistics" do
    [1, 2, 3, 4, 4].each { |key| cache.fetch(key) { key } }
    advance(60)
    expect(cache.expire!.stats)
      .to eq(hits: 1, misses: 4, hit_rate: 0.2, writes: 4, evictions: 1, expirations: 3, entries: 0)
    expect(cache.reset_stats.stats.values).to all(be_zero)
  end

  it "loads what Marshal made of it in version 2.0.0" do
    dump = "BAhVOhVGYXN0Q2FjaGU6OkNhY2hlWwd7CToOQG1heF9zaXplaQg6CUB0dGwwOhVAZXhwaXJlX2ludGVydmFsaQw6E0BzaW5nbGVfZmxp" \
           "Z2h0RlsOSSIGYgY6BkVUaQdmFzExNzk4MTg2MjM4LjEwNzQ5OFsGaQYwMDoGYVsHaQZJIgZ4BjsKVDA="
    cache = Marshal.load(dump.unpack1("m")) # rubocop:disable Security/MarshalLoad
    expect(cache.to_a).to eq([["b", 2], [[1], nil], [:a, [1, "x"]]])
    expect(cache.tap { _1[:c] = 3 }.map(&:first)).to eq([[1], :a, :c])
  end

  { "dup" => :dup.to_proc, "Marshal" => -> { Marshal.load(Marshal.dump(_1)) } }.each do |name, copy_of|
    it "gives an independent cache through #{name}, with the same order and deadlines" do
      cache[:a] = 1
      advance(30)
      cache[:b] = 2
      copy = copy_of.call(cache)
      cache.clear
      copy[:c] = 3
      expect([cache.to_a, copy.to_h.keys, advance(30) && copy.to_h.keys]).to eq([[], %i[a b c], %i[b c]])
    end
  end

  it "can be subclassed" do
    subclass = Class.new(described_class) do
      def initialize = super(2, nil)
      def [](key) = super(key.to_s) || :default
    end
    expect(subclass.new.tap { _1["a"] = 1 }.then { [_1[:a], _1[:b]] }).to eq([1, :default])
  end

  it "takes its arguments as text" do
    cache = described_class.new("2", "1.5m", "10", single_flight: "false")
    expect([cache.max_size, cache.ttl]).to eq([2, 90])
    expect { described_class.new(1, 1, single_flight: "maybe") }.to raise_error(ArgumentError, /single_flight/)
  end

  it "evicts at once when it shrinks, expired entries first, and can grow again" do
    cache = described_class.new(4, nil)
    %i[a b c].each { cache[_1] = 1 }
    cache.store(:brief, 1, ttl: 1)
    cache[:a]
    advance(2)
    expect { cache.max_size = "2" }.to change(cache, :size).to(2)
    expect([cache.map(&:first), cache.stats.values_at(:evictions, :expirations)]).to eq([%i[c a], [1, 1]])
    cache.max_size = 3
    %i[d e].each { cache[_1] = 1 }
    expect([cache.map(&:first), cache.dup.max_size,
            Marshal.load(Marshal.dump(cache)).max_size]).to eq([%i[a d e], 3, 3])
  end

  it "applies a new TTL to later writes only" do
    cache = described_class.new(3, 100).tap { _1[:before] = 1 }
    cache.ttl = "10s"
    cache.fetch(:after) { 1 }
    cache.ttl = nil
    cache[:always] = 1
    expect([advance(11) && cache.map(&:first), advance(100) && cache.map(&:first), cache.ttl])
      .to eq([%i[before always], [:always], nil])
  end

  it "keeps its settings when a new one is refused" do
    cache = described_class.new(3, 100)
    expect { cache.max_size = 0 }.to raise_error(ArgumentError, /max_size/)
    expect { cache.ttl = "soon" }.to raise_error(ArgumentError, /ttl/)
    expect([cache.max_size, cache.ttl]).to eq([3, 100])
  end

  it "names a bad argument", :untyped do
    [0, -1, nil, "3,5", Float::NAN].each do |bad|
      expect { described_class.new(bad, 1) }.to raise_error(ArgumentError, /max_size/)
      expect { described_class.new(1, 1, bad) }.to raise_error(ArgumentError, /expire_interval/)
    end
    [-1, "soon", :hour, Float::NAN, Complex(1, 1)].each do |bad|
      expect { described_class.new(1, bad) }.to raise_error(ArgumentError, /ttl/)
      expect { cache.fetch(:a, ttl: bad) { 1 } }.to raise_error(ArgumentError, /ttl/)
    end
  end

  it "lets go of evicted entries (swoop-inc/fast_cache#5)", :linux do
    expect(Integer(run_ruby(<<~RUBY))).to be < 5.megabytes
      cache = FastCache::Cache.new(2, 3600)
      200_000.times { cache[_1.to_s] = [_1] }
      before = resident_bytes
      1_000_000.times { cache[_1.to_s] = [_1] }
      p cache.size == 2 && resident_bytes - before
    RUBY
  end
end
