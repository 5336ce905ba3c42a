# frozen_string_literal: true

RSpec.describe "The native encoding" do
  let(:store) { new_store }
  let(:seeds) { 1..Integer(ENV.fetch("SEEDS", 900)) }

  around do |example|
    zone = ENV.fetch("TZ", nil)
    ENV["TZ"] = "CET-1CEST,M3.5.0,M10.5.0/3"
    example.run
  ensure
    ENV["TZ"] = zone
  end

  def round_trip(value) = Marshal.load(Marshal.dump(value))

  def payload_of(value) = FastCache.const_get(:Native).dump_payload(FastCache.const_get(:Values)::Objects, value)

  it "gives what a Marshal round trip gives" do
    seeds.each do |seed|
      value = ValueGenerator.new(seed).value
      store.write("key", value, compress: seed % 5 == 0, compress_threshold: 1)
      expect(ValueDescription.of(store.read("key"))).to eq(ValueDescription.of(round_trip(value))), "seed #{seed}"
    end
  end

  it "copies a Time that has been through Marshal as it does a new one" do
    times = [Time.now, Time.now.utc, Time.now.in_time_zone("Paris")]
    expect(times.map { payload_of(round_trip(_1)) }).to eq(times.map { payload_of(_1) })
  end

  it "gives the same value, deep-frozen, with freeze: true" do
    seeds.each do |seed|
      value = ValueGenerator.new(seed).value
      before = ValueDescription.of(value)
      store.write("key", value, freeze: true)
      expect(ValueDescription.of(value)).to eq(before), "seed #{seed}"
      next expect(store.read("key")).to equal(value).or(eql(value)).or(be_nan) if Ractor.shareable?(value)

      # Everything in the description of a Marshal copy that says whether a part is frozen becomes true.
      frozen = lambda { |part|
        if part.is_a?(Array)
          part.map(&frozen).tap do
            _1[1] = true if part in [Class, false, *]
          end
        else
          part
        end
      }
      expect(ValueDescription.of(store.read("key"))).to eq(frozen.call(ValueDescription.of(round_trip(value)))),
                                                        "seed #{seed}"
    end
  end

  it "needs Marshal only for the rare kinds" do
    marshalled = seeds.select { payload_of(ValueGenerator.new(_1).value).last }
    expect(marshalled).to be_any.and all(satisfy { _1 % 9 == 0 })
  end

  it "raises Marshal's own error for what cannot be dumped" do
    replaced = Class.new.tap { stub_const("Replaced", _1) }.new.tap { stub_const("Replaced", Class.new) }
    bad_dump = stub_const("BadDump", Class.new { def _dump(_) = 1 }).new
    [-> {}, $stdout, Mutex.new, Class.new.new, Class.new, Struct.new(:a).new, Hash.new { 1 }, replaced, bad_dump,
     Object.new.tap { _1.define_singleton_method(:x) { 1 } }, "a".match(/a/), Object.singleton_class].each do |value|
      message = begin
        Marshal.dump(value)
      rescue TypeError => e
        e.message
      end
      expect { store.write("key", { in: ValueGenerator::Pair.new(value) }) }.to raise_error(TypeError, message)
    end
  end

  it "calls each dump and load once, in Marshal's order" do
    calls = []
    stub_const("Noisy", Struct.new(:name, :inner) do
      define_method(:marshal_dump) { (calls << [:dump, name]) && to_a }
      define_method(:marshal_load) { |(name, inner)| (calls << [:load, name]) && initialize(name, inner) }
    end)
    value = [Hash.new(0), Noisy.new(1, [Noisy.new(2), Hash.new(1)]), Noisy.new(3)]
    expected = round_trip(value) && calls.slice!(0..)
    expect([store.write("key", value) && store.read("key"), calls]).to eq([value, expected])
  end

  it "finds classes by name when it reads" do
    stub_const("Reloaded", Struct.new(:a, :b))
    store.write_multi(%w[same reordered longer other gone].index_with { Reloaded.new(1, 2) })
    reads = { "same" => Struct.new(:a, :b), "reordered" => Struct.new(:b, :a), "longer" => Struct.new(:a, :b, :c),
              "other" => Class.new, "gone" => 1 }.map do |key, replacement|
      stub_const("Reloaded", replacement)
      store.read(key)&.instance_of?(replacement)
    end
    expect([reads, store.stats[:entries]]).to eq([[true, nil, nil, nil, nil], 1])
  end

  it "gives each reader of a large SafeBuffer its own" do
    store.write("key", ("x" * 5000).html_safe)
    2.times { store.read("key").safe_concat("y") }
    expect(store.read("key")).to eq("x" * 5000).and be_html_safe
  end

  it "holds under GC stress and compaction" do
    expect(run_ruby(<<~RUBY, seconds: 300)).to eq("true")
      %w[value_generator value_description].each { require "#{__dir__}/../support/\#{_1}" }
      GC.auto_compact = true
      store = new_store
      # It moves every object in the middle of a dump and of a load.
      class Mover
        def marshal_dump = GC.verify_compaction_references(expand_heap: true, toward: :empty) && 1
        def marshal_load(_) = GC.compact
        def inspect = "mover"
      end
      p((2..60).step(3).all? do |seed|
        value = Array.new(3) { ValueGenerator.new(seed + 3 * _1).value }.then { [_1, (Mover.new if seed < 12), _1.dup] }
        GC.stress = 1 if seed % 4 == 0
        copies = [false, true].map { |freeze| store.write("key", value, freeze:) && store.read("key") }
        GC.stress = false
        ValueDescription.of(copies.first) == ValueDescription.of(Marshal.load(Marshal.dump(value))) && copies.last.frozen?
      end)
    RUBY
  end
end
