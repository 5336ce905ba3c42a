# frozen_string_literal: true

# Faults that were reported against other cache stores. The host defines `c`, an empty store; `n`,
# one with a namespace; and `wait`, which lets seconds pass.
RSpec.shared_examples "a store without the reported bugs" do
  it "checks versions and expiry in read_multi (rails/rails#54408)" do
    c.write("a", 1, version: 1)
    c.write("b", 1, expires_in: 100)
    expect(c.read_multi("a", "b").size).to eq(2)
    wait(110)
    expect([c.read_multi("a", version: 2), c.read_multi("b")]).to eq([{}, {}])
  end

  it "keeps a counter's TTL (rails/rails#46301)" do
    c.write("k", 1, raw: true, expires_in: 200)
    wait(100)
    expect(c.increment("k")).to eq(2)
    wait(110)
    expect(c.read("k", raw: true)).to be_nil
  end

  it "gives a new counter its TTL, and no later one (rack/rack-attack#349)" do
    expect(c.increment("k", 1, expires_in: 200)).to eq(1)
    wait(100)
    expect(c.increment("k", 1, expires_in: 6000)).to eq(2)
    wait(110)
    expect([c.exist?("k"), c.read("k", raw: true)]).to eq([false, nil])
  end

  it "takes a stored nil as a hit (sorentwo/readthis#15)" do
    c.fetch("k") { nil }
    expect([c.fetch("k") { raise "missed" }, c.exist?("k")]).to eq([nil, true])
  end

  it "repeats a read_multi that had a miss (rails/rails#48867)" do
    c.write("a", 1)
    expect(Array.new(2) { c.read_multi("a", "z") }).to all(eq("a" => 1))
  end

  it "is not changed through an object written or read (rails/rails#36956)" do
    value = [+"x"]
    c.write("k", value)
    value[0] << "1"
    2.times { c.read("k")[0] << "2" }
    expect(c.read("k")).to eq(["x"])
  end

  it "answers multi reads in the order asked (rails/rails#34694)" do
    c.write("b", 1)
    c.read("b")
    expect(c.fetch_multi("a", "b", "c") { 0 }.to_a).to eq([["a", 0], ["b", 1], ["c", 0]])
    expect(c.read_multi("a", "b", "c").keys).to eq(%w[a b c])
  end

  it "keeps non-ASCII keys and values (rails/rails#31887)" do
    c.write("café", "señor")
    2.times do
      expect(c.read_multi("café").first).to eq(%w[café señor]).and all(have_attributes(encoding: Encoding::UTF_8))
    end
  end

  it "takes a glob under a namespace (rack/rack-attack#672)" do
    n.write_multi({ "ra:1" => 1, "keep" => 2 })
    n.read("ra:1")
    n.delete_matched("ra:*")
    expect(n.read_multi("ra:1", "keep")).to eq("keep" => 2)
  end

  it "gives a value regenerated in a race window its own TTL (rails/rails#54229)" do
    c.write("k", 1, expires_in: 100, race_condition_ttl: 100)
    wait(120)
    meanwhile = nil
    expect(c.fetch("k", expires_in: 6000, race_condition_ttl: 100) { (meanwhile = c.read("k")) && 2 }).to eq(2)
    wait(210)
    expect([meanwhile, c.read("k")]).to eq([1, 2])
  end

  it "counts for Rack::Attack without an adapter (rack/rack-attack#281)" do
    expect(Array.new(3) { c.increment("k", 1, expires_in: 60) }).to eq([1, 2, 3])
  end
end
