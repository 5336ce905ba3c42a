# frozen_string_literal: true

RSpec.describe "A cache that processes share" do
  let!(:store) { shared_store }

  def race(&) = in_children(4, &)

  def expire_in(cache) = 300.times { cache.write(_1, :old, expires_in: 10) } && advance(11)

  on_both_paths do
    it "shows a write or a delete to every process when it returns" do
      store.write("kept", { at: Time.at(5), list: [1, "é"] })
      store.write("deleted", 1)
      expect(in_child { [store.read("kept"), store.delete("deleted"), store.write("new", :value)] })
        .to eq([{ at: Time.at(5), list: [1, "é"] }, true, true])
      expect(store.read_multi("deleted", "new")).to eq("new" => :value)
    end

    it "loses no increment, with ordinary options or not" do
      counts = race do |number|
        Array.new(500) { store.increment("n", 1, number.even? ? nil : { expires_at: Time.now + 3600 }) }
      end
      expect(counts.flatten.sort).to eq([*1..2000])
    end

    it "lets one process win unless_exist" do
      wins = race { |number| (1..300).select { store.write(_1, number, unless_exist: true) } }
      expect(wins.flatten.sort).to eq([*1..300])
      expect(wins.each_with_index.all? { |keys, number| keys.all? { store.read(_1) == number } }).to be(true)
    end

    it "lets one process regenerate a value in its race window" do
      expire_in(store)
      ran = race do
        [].tap { |keys| 300.times { |key| store.fetch(key, race_condition_ttl: 60) { keys << key } } }
      end
      expect(ran.flatten.sort).to eq([*0...300])
    end

    it "does so for values that are copied without the lock" do
      10.times { store.write(_1, "x" * 40_000, expires_in: 10) } && advance(11)
      ran = race { [].tap { |keys| 10.times { |key| store.fetch(key, race_condition_ttl: 60) { keys << key } } } }
      expect(ran.flatten.sort).to eq([*0...10])
    end

    it "does so with a coder of the app's own, and serves the old value meanwhile" do
      coded = shared_store(coder: Marshal)
      expire_in(coded)
      ran = race do
        [].tap { |all| 300.times { |key| coded.fetch(key, race_condition_ttl: 60) { all << [key, coded.read(key)] } } }
      end
      expect(ran.flatten(1).sort).to eq([*0...300].product([:old]))
    end

    it "fails no write and loses no increment beside writers of large values" do
      failures = race do |number|
        (1..400).count { !(number.even? ? store.write(_1 % 2, "x" * 100_000) : store.increment("n")) }
      end
      expect([failures, store.read("n"), store.read(0).size]).to eq([[0] * 4, 800, 100_000])
    end

    [{}, { freeze: true }].each do |options|
      it "sees every change to a large value that it has read again and again, with #{options}" do
        changes = { "b" => -> { store.write("k", "b" * 50_000, options) }, nil => -> { store.delete("k") },
                    "c" => -> { store.delete_tagged("t").then { store.write("k", "c" * 50_000, unless_exist: true) } } }
        changes.each do |letter, change|
          store.write("k", "a" * 50_000, **options, tags: "t", version: 1)
          expect([*Array.new(4) { store.read("k") }, store.read("k", version: 2)]).to eq([*["a" * 50_000] * 4, nil])
          letter == "c" ? change.call : in_child { change.call }
          expect(store.read("k")).to eq(letter && (letter * 50_000))
        end
      end
    end

    it "shares one frozen copy in each process, until the value changes" do
      store.write("k", { list: [+"a"] }, freeze: true)
      expect(store.read("k")).to equal(store.read("k")).and satisfy { Ractor.shareable?(_1) }
      expect(in_child { Ractor.shareable?(store.read("k")) && store.write("k", ["b"], freeze: true) }).to be(true)
      expect(store.read("k")).to eq(["b"]).and be_frozen
    end

    it "compresses" do
      expect(store.write("k", "x" * 500_000, compress: true)).to be(true)
      expect(in_child { store.read("k") }).to eq("x" * 500_000)
    end

    it "holds an eighth of its size, and refuses more along with the old value" do
      expect([store.write("k", "x" * 128.kilobytes), store.read("k").size]).to eq([true, 128.kilobytes])
      expect([store.write("k", "x" * 129.kilobytes), store.read("k")]).to eq([false, nil])
    end
  end

  describe "when another process writes just after a read has found the key expired" do
    let(:other) { shared_store }

    before do
      store.write("k", :old, expires_in: 10)
      advance(11)
      writes = [-> { other.write("k", :new) }]
      store.define_singleton_method(:read_entry) { |key, **options| super(key, **options).tap { writes.pop&.call } }
    end

    { "read" => [nil, -> { _1.read("k") }], "read_multi" => [{}, -> { _1.read_multi("k") }],
      "fetch" => [:new, -> { _1.fetch("k") { :mine } }],
      "fetch in a race window" => [:new, -> { _1.fetch("k", race_condition_ttl: 5) { :mine } }] }
      .each do |name, (result, call)|
      it "keeps that write through #{name}" do
        expect([call.call(store), other.read("k")]).to eq([result, :new])
      end
    end

    it "still deletes it when asked to" do
      expect([store.exist?("k"), store.delete("k"), other.read("k")]).to eq([false, true, nil])
    end
  end

  it "gives the host's stats and usage from any process, and counts the members" do
    in_children(2) { |number| store.fetch("views/#{number}") { 1 } && store.read("views/#{number}") }
    expect(store.stats).to include(hits: 2, misses: 2, writes: 2, entries: 2, max_bytes: 1.megabyte, members: 1)
    expect(in_child { [store.stats.values_at(:hits, :members), store.usage[:prefixes]] })
      .to eq([[2, 2], [{ prefix: "views/", entries: 2, bytes: store.stats[:bytes] }]])
    in_child { store.reset_stats && nil }
    expect(store.stats).to include(hits: 0, entries: 2)
  end

  it "clears its namespace if it has one, and otherwise everything" do
    own, other = %w[own own2].map { shared_store(namespace: _1) }
    stores = [own, other, store].each { _1.write("k", 1) }
    expect { own.clear }.to change { stores.map { _1.read("k") } }.to([nil, 1, 1])
    expect { store.clear(namespace: "own2") }.to change { stores.map { _1.read("k") } }.to([nil, nil, 1])
    other.write("k", 1)
    expect { store.clear }.to change { store.stats.values_at(:entries, :bytes) }.to([0, 0])
  end

  it "does not evict by one process's travel in time" do
    store.write("k", 1, expires_in: 1.hour)
    3.times { store.read("k") }
    in_child { advance(1.day) && 5000.times { store.write(_1, "x" * 1000) } }
    expect(store.read("k")).to eq(1)
  end

  it "bounds each process's frozen copies" do
    200.times { store.write(_1, "x" * 3000, freeze: true) }
    first = Array.new(200) { store.read(_1) }
    expect((0...200).reverse_each.count { store.read(_1).equal?(first[_1]) }).to be_between(30, 45)
  end

  it "drops frozen copies when code is reloaded" do
    stub_const("Reloadable", Class.new)
    store.write("k", Reloadable.new, freeze: true)
    store.read("k")
    stub_const("Reloadable", Class.new)
    ActiveSupport::Reloader.new.class_unload!
    expect(store.read("k")).to be_a(Reloadable)
  end

  { { coder: nil } => /coder: nil/, { max_entries: 10 } => /max_entries/,
    { remote: :memory_store } => /remote:/, { size: 1000 } => /64 kB/, { size: Float::INFINITY } => /256 GB/,
    { shared: 3 } => /a path/, { shared: true } => /Give a path/ }.each do |options, message|
    it "explains why it cannot take #{options}" do
      hide_const("Rails")
      expect { shared_store(**options) }.to raise_error(ArgumentError, message)
    end
  end
end
