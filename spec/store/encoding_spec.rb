# frozen_string_literal: true

RSpec.describe "The native encoding" do
  # Everything that can be observed of a value, including which parts are the same object.
  def describe_value(value, seen = {}.compare_by_identity)
    return [value.class, value.inspect] unless [String, Array, Hash, Struct].any? { value.is_a?(_1) }
    return [:same_as, seen[value]] if seen.key?(value)

    seen[value] = seen.size
    [value.class, value.frozen?, value.instance_variables, value.is_a?(ValueGenerator::Tag), *contents(value, seen)]
  end

  def contents(value, seen)
    case value
    when String then [value.encoding, value.b, value.valid_encoding?]
    when Hash
      [value.compare_by_identity?, Hash.ruby2_keywords_hash?(value), value.keys.all? { value.key?(_1) },
       # Whether equal String keys are one object depends on what else Ruby has interned.
       value.keys.map { describe_value(_1, _1.is_a?(String) ? {} : seen) },
       [value.default, *value.values].map { describe_value(_1, seen) }]
    else value.map { describe_value(_1, seen) }
    end
  end

  def marshalled?(&)
    marshalled = false
    TracePoint.new(:call, :c_call) { marshalled ||= _1.self.equal?(Marshal) }.enable(&)
    marshalled
  end

  let(:seeds) { 1..Integer(ENV.fetch("SEEDS", 600)) }

  it "gives what a Marshal round trip gives" do
    store = new_store
    seeds.each do |seed|
      value = ValueGenerator.new(seed).value
      store.write("key", value, compress: seed % 5 == 0, compress_threshold: 1)
      expect(describe_value(store.read("key"))).to eq(describe_value(Marshal.load(Marshal.dump(value)))), "seed #{seed}"
    end
  end

  it "gives the same value, deep-frozen, with freeze: true" do
    store = new_store(freeze: true)
    seeds.each do |seed|
      value = ValueGenerator.new(seed).value
      before = describe_value(value)
      store.write("key", value)
      expected = Ractor.make_shareable(Marshal.load(Marshal.dump(value)))
      expect([describe_value(store.read("key")), describe_value(value)])
        .to eq([describe_value(Ractor.shareable?(value) ? value : expected), before]), "seed #{seed}"
    end
  end

  it "needs no Marshal for plain data, even with shared references and cycles" do
    store = new_store
    shared = +"shared"
    plain = { "list" => [nil, 1, 1e300, shared, shared], :"dynamic#{rand}" => "\xFF".b }.tap { _1[:self] = _1 }
    store.write_multi({ "plain" => plain, "other" => [Time.at(0)] })
    expect(%w[plain other].map { |key| marshalled? { store.read(key) } }).to eq([false, true])
  end
end
