# frozen_string_literal: true

require "objspace"

RSpec.describe "Limits" do
  %i[size max_entries].each do |option|
    [0, -1, 0.5, "1,5", Float::NAN, false, Complex(1, 1)].each do |limit|
      it "rejects #{option}: #{limit.inspect}" do
        expect { new_store(option => limit) }.to raise_error(ArgumentError, /\A#{option} must be/)
      end
    end

    it "takes a huge #{option} as no limit" do
      expect([Float::INFINITY, 10**30].map { new_store(option => _1).write("key", 1) }).to eq([true, true])
    end
  end

  it "holds 32 MB by default" do
    expect(new_store.stats[:max_bytes]).to eq(32.megabytes)
  end

  on_both_paths do
    let(:store) { new_store(max_entries: 3).tap { |store| %w[a b c].each { store.write(_1, 1) } } }

    def held = %w[a b c d].select { store.exist?(_1) }

    { read: [], exist?: [], increment: [], write: [2] }.each do |operation, arguments|
      it "evicts the least recently used entry, counting #{operation} as a use" do
        store.public_send(operation, "a", *arguments)
        store.write("d", 1)
        expect(held).to eq(%w[a c d])
      end
    end

    it "evicts an expired entry first" do
      store.write("c", 1, expires_in: 1)
      advance(1)
      store.write("d", 1)
      expect(held).to eq(%w[a b d])
      expect(store.stats).to include(evictions: 0, expirations: 1)
    end

    [{}, { freeze: true }, { coder: nil }, { serializer: Marshal },
     { coder: ActiveSupport::Cache::MemoryStore::DupCoder }].each do |mode|
      it "refuses a value larger than the cache, and drops only its key, with #{mode}" do
        store = new_store(size: 10_000, **mode)
        store.write_multi({ "a" => 1, "b" => 2 })
        expect([["x" * 10_000], Record.new("x" * 10_000)].map { store.write("b", _1) }).to eq([false, false])
        expect(store.read_multi("a", "b")).to eq("a" => 1)
      end
    end

    it "prunes to a size, least recent first" do
      store.prune(store.stats[:bytes] - 1)
      expect(held).to eq(%w[b c])
    end
  end

  it "reports its memory to ObjectSpace" do
    store = new_store(size: 2.megabytes, expires_in: 60)
    20_000.times { store.write(_1, "x" * 100) }
    native_bytes = -> { ObjectSpace.reachable_objects_from(store).grep_v(Module).sum { ObjectSpace.memsize_of(_1) } }
    expect(native_bytes.call).to be_within(200.kilobytes).of(2.megabytes)
    store.clear
    expect(native_bytes.call).to be < 10.kilobytes
  end
end
