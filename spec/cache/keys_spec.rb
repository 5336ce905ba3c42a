# frozen_string_literal: true

RSpec.describe FastCache::Cache, "keys" do
  subject(:cache) { described_class.new(100, nil) }

  # All instances collide, and each comparison runs a hook.
  let(:colliding) do
    Struct.new(:name, :hook) do
      def hash = 1

      def eql?(other)
        hook&.call
        other.is_a?(self.class) && name == other.name
      end
    end
  end

  it "are told apart as a Hash tells them apart" do
    makers = [-> { 1 }, -> { 1.0 }, -> { 2**70 }, -> { 1e300 }, -> { 0.0 }, -> { -0.0 }, -> { 1r }, -> {}, -> { false },
              -> { +"a" }, -> { "a".b }, -> { :a }, -> { +"é" }, -> { "é".b }, -> { "é".encode("UTF-16LE") },
              -> { Class.new(String).new("a") }, -> { [1, +"a"] }, -> { { a: 1 } }, -> { Object.new },
              -> { colliding.new(1) }, -> { colliding.new(2) }]
    makers.product(makers) do |first, second|
      keys = [first.call, second.call]
      keys.each_with_index { |key, index| cache[key] = index }
      expect([cache.size, cache[keys[0]]])
        .to eq(keys.each_with_index.to_h.then { [_1.size, _1[keys[0]]] }), keys.inspect
      cache.clear
    end
  end

  it "may be a Hash without braces" do
    cache.fetch(id: 1) { 2 }
    expect(cache[{ id: 1 }]).to eq(2)
  end

  it "are safe from a String's later change" do
    [+"a", +"a" * 1000, Class.new(String).new("b")].each do |key|
      original = key.dup
      cache[key] = 1
      key << "changed"
      expect([cache[original], cache[key], key.frozen?]).to eq([1, nil, false])
    end
  end

  it "may raise from hash or eql?" do
    cache[colliding.new(1)] = 1
    unhashable = Object.new.tap { |key| key.define_singleton_method(:hash) { raise IOError } }
    [unhashable, colliding.new(2, -> { raise IOError })].each do |key|
      [[:[]], [:[]=, 2], [:delete], [:key?]].each do |method, *rest|
        expect { cache.public_send(method, key, *rest) }.to raise_error(IOError)
      end
    end
    expect(cache.to_a).to eq([[colliding.new(1), 1]])
  end

  it "may empty or fill the cache from eql?" do
    3.times { cache[colliding.new(_1)] = _1 }
    cache[colliding.new(1, -> { cache.clear && GC.start })] = :cleared
    expect(cache.map(&:last)).to eq([:cleared])

    cache.clear[colliding.new(0)] = 0
    cache[colliding.new(5, -> { cache[colliding.new(5)] = :inner if cache.size == 1 })] = :outer
    expect(cache.map(&:last)).to eq([0, :outer])
  end
end
