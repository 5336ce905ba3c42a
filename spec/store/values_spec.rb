# frozen_string_literal: true

RSpec.describe "Values" do
  let(:store) { new_store }

  on_both_paths do
    it "are copied in and out, whatever their size" do
      [10, 100_000].each do |length|
        text = "x" * length
        store.write("key", text)
        text << "changed"
        2.times { store.read("key") << "changed" }
        expect(store.read("key")).to eq("x" * length).and(satisfy { !_1.frozen? })
      end
    end

    it "follow an overwrite of a large String" do
      expect(%w[a b].map { store.write("key", _1 * 5000) && store.read("key") }).to eq(["a" * 5000, "b" * 5000])
    end

    it "keep a String that is Marshal output as it is" do
      store.write("key", Marshal.dump([1]))
      expect(store.read("key")).to eq(Marshal.dump([1]))
    end

    it "keep a SafeBuffer safe, and drop a String's singleton methods" do
      store.write_multi({ "safe" => "<b>".html_safe, "odd" => (+"odd").tap { _1.define_singleton_method(:x) { 1 } } })
      expect(store.read_multi("safe", "odd").values).to match([be_html_safe, eq("odd")])
    end

    it "raise TypeError when they cannot be dumped, and leave the old value" do
      store.write("key", 1)
      [-> {}, [$stdout], Hash.new { 1 }].each { |value| expect { store.write("key", value) }.to raise_error(TypeError) }
      expect(store.read("key")).to eq(1)
    end

    [{}, { compress: true, compress_threshold: 1 }, { serializer: Marshal }, { coder: Marshal }].each do |options|
      it "are a miss when they cannot be loaded, with #{options}" do
        store = new_store(**options)
        with_vanishing_class { |value| %w[a b c d e f].each { store.write(_1, [value, "x" * 100]) } }
        expect([store.read("a"), store.fetch("b") { 1 }, store.exist?("c"), store.read_multi("d"),
                store.increment("e")])
          .to eq([nil, 1, false, {}, 1])
        expect(store.write("f", 1, unless_exist: true)).to be(true)
        expect(store.stats).to include(hits: 0, misses: 3)
      end
    end

    describe "compression" do
      def bytes_for(value, store_options, **options)
        store = new_store(**store_options)
        store.write("key", value, options)
        expect(store.read("key")).to eq(value)
        store.stats[:bytes]
      end

      it "is off by default, and set per store or per call" do
        ["x" * 5000, { a: "x" * 5000 }, Set["x" * 5000]].each do |value|
          expect([bytes_for(value, {}), bytes_for(value, { compress: true }, compress: false),
                  bytes_for(value, { compress: true, compress_threshold: 6000 })]).to all(be > 5000)
          expect([bytes_for(value, { compress: true }), bytes_for(value, {}, compress: true),
                  bytes_for(value, { compress: true, coder: nil })]).to all(be < 400)
        end
      end

      it "is kept only when smaller" do
        noise = Random.new(1).bytes(5000)
        expect(bytes_for(noise, { compress: true })).to eq(bytes_for(noise, {}))
      end
    end

    describe "freeze: true" do
      let(:store) { new_store(freeze: true) }

      it "shares one deep-frozen copy, and leaves the caller's object alone" do
        [{ list: [+"x"] }, Set[[+"x"]], Record.new(+"x", [1]), "<b>".html_safe].each do |value|
          store.write("key", value)
          expect(store.read("key")).to eq(value).and equal(store.read("key"))
          expect(Ractor.shareable?(store.read("key"))).to be(true)
          expect(value).not_to be_frozen
        end
      end

      it "copies a value that is frozen only at the top" do
        value = [+"x"].freeze
        store.write("key", value)
        value.first << "y"
        expect(store.read("key")).to eq(["x"])
      end

      it "works per write, in both directions" do
        copying = new_store
        copying.write("key", [1], freeze: true)
        store.write("key", [1], freeze: false)
        expect([copying.read("key").frozen?, store.read("key").frozen?]).to eq([true, false])
      end

      it "leaves alone what the process shares" do
        time = Time.utc(2020).in_time_zone("Paris")
        store.write("key", [time, String])
        expect(store.read("key")).to eq([time, String]).and be_frozen
        expect([time.time_zone, String]).to all(satisfy { !_1.frozen? })
      end

      it "names the option when a value will not freeze" do
        stub_const("Stubborn", Class.new { def freeze = self })
        expect { store.write("key", [Stubborn.new]) }
          .to raise_error(TypeError, /freeze: true.*Stubborn does not freeze/)
        expect(store.exist?("key")).to be(false)
      end

      it "freezes what a custom serializer loads" do
        json = new_store(freeze: true, serializer: JSON)
        json.write("key", { a: [1] })
        expect(json.read("key")).to eq("a" => [1]).and be_frozen
      end
    end

    it "are held by reference with coder: nil" do
      store = new_store(coder: nil)
      [+"text", [1], -> {}].each { expect(store.write("key", _1) && store.read("key")).to equal(_1) }
    end
  end

  it "can go through MessagePack", :message_pack do
    store = new_store(serializer: :message_pack, compress: true)
    store.write("key", { a: Set[1], b: "x" * 5000 })
    expect([store.read("key"), store.increment("n"), store.increment("n")]).to eq([{ a: Set[1], b: "x" * 5000 }, 1, 2])
  end

  it "rejects the option combinations that MemoryStore rejects" do
    [{ coder: nil, serializer: Marshal }, { coder: Marshal, compressor: Zlib }, { compressor: Zlib }].each do |options|
      ActiveSupport::Cache::MemoryStore.new(options.dup)
      raise "MemoryStore accepts #{options}"
    rescue ArgumentError => e
      expect { new_store(**options) }.to raise_error(e.class, e.message)
    end
  end

  it "cost no allocation on a hit, or one for a String" do
    expect(run_ruby(<<~RUBY)).to eq("[0, 0, 0, 100, 100]")
      store = new_store(expires_in: 60)
      store.write_multi({ number: 1, symbol: rand.to_s.to_sym, text: "x" * 100, page: "x" * 10_000 })
      store.write(:frozen, ["x"], freeze: true)
      GC.disable
      allocations = lambda do |key|
        before = GC.stat(:total_allocated_objects)
        100.times { store.fetch(key) { nil } }
        GC.stat(:total_allocated_objects) - before
      end
      p(%i[number symbol frozen text page].map { allocations.call(_1) && allocations.call(_1) })
    RUBY
  end
end
