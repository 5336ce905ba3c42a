# frozen_string_literal: true

RSpec.describe "profile: true" do
  def replay(store, keys) = keys.each { |key| store.fetch(key) { "x" * (200 + (key % 7 * 100)) } }.then { store }

  let(:skewed) { Random.new(1).then { |random| Array.new(60_000) { (40_000 * (random.rand**4)).to_i } } }

  it "adds nothing to usage when it is off" do
    expect(new_store.usage.keys).to eq(%i[prefixes largest expired_bytes])
  end

  { "private" => -> { new_store(**_1) }, "shared" => -> { shared_store(**_1, shared: "#{path}#{_1[:size]}") } }
    .each do |table, build|
    context "with a #{table} table" do
      define_method(:store_with) { |**options| instance_exec({ size: 4.megabytes, profile: true, **options }, &build) }

      it "estimates the hit rate at six sizes" do
        store = replay(store_with(size: 2.megabytes), skewed)
        estimates = store.usage[:hit_rate_by_size]
        expect(estimates.keys).to eq([0.5, 1, 2, 4, 8, 16].map { _1.megabytes.to_i })
        expect(estimates[2.megabytes]).to be_within(1e-9).of(store.stats[:hit_rate])
        estimates.except(2.megabytes).each do |size, estimate|
          real = replay(store_with(size:, profile: false), skewed).stats[:hit_rate]
          expect(estimate).to be_within(table == "shared" ? 0.1 : 0.03).of(real)
        end
      end

      on_both_paths do
        it "counts the reads of each prefix and key" do
          store = store_with(namespace: "app")
          3.times { store.fetch("views/a/1") { 1 } }
          store.write("views/2", 1)
          store.read_multi("views/2", "users:1")
          store.exist?("views/2") && store.increment("n")
          rows = lambda { |depth|
            store.usage(depth:)[:prefixes].to_h do
              [_1[:prefix], _1.values_at(:entries, :hits, :misses)]
            end
          }
          expect(rows.call(1)).to eq("app:views/" => [2, 3, 1], "app:" => [1, 0, 0], "app:users:" => [0, 0, 1])
          expect(rows.call(2)).to include("app:views/a/" => [1, 2, 1], "app:views/" => [1, 1, 0])
          expect(store.usage(limit: 1)[:hottest]).to eq([{ key: "app:views/a/1", hits: 2, misses: 1 }])
          expect(store.reset_stats.usage).to include(hottest: [], hit_rate_by_size: {})
        end
      end

      it "finds the hottest keys among many" do
        store = store_with
        100_000.times do |number|
          [number, *(%w[a b c].select.with_index(1) do
                       (number % (4**_2)).zero?
                     end)].each { store.read(_1) }
        end
        expect(store.usage(limit: 3)[:hottest].map(&:values))
          .to match([["a", 0, be_within(2500).of(25_000)], ["b", 0, be_within(1200).of(6250)], ["c", 0, be > 700]])
      end

      it "promises nothing for misses that come of expiry, deletion or a new version" do
        store = store_with(size: 1.megabyte)
        4.times do |round|
          3000.times { |key| store.fetch("expires/#{key}", expires_in: 10) { "x" * 500 } }
          3000.times { |key| store.fetch("deleted/#{key}") { "x" * 500 } }
          3000.times { store.delete("deleted/#{_1}") }
          3000.times { |version| store.fetch("versioned", version: [round, version]) { 1 } }
          advance(20)
        end
        expect(store.usage[:hit_rate_by_size].values).to all(be < 0.01)
      end
    end
  end

  it "covers the host when the cache is shared" do
    store = shared_store(profile: true)
    in_child { 5.times { store.fetch("k") { 1 } } }
    in_child { 5.times { store.fetch("k") { 1 } } }
    expect(store.usage).to include(hottest: [{ key: "k", hits: 9, misses: 1 }],
                                   hit_rate_by_size: include(1.megabyte => 0.9))
    expect { shared_store(profile: true, size: 512.kilobytes) }.to raise_error(ArgumentError, /1 MB or more/)
  end

  it "starts again in a forked child of a private cache" do
    store = new_store(profile: true).tap { _1.read("parent") }
    expect(in_child { store.read("child").then { store.usage[:hottest].pluck(:key) } }).to eq(["child"])
  end

  it "takes bounded memory, whatever the keys", :linux do
    expect(Integer(run_ruby(<<~RUBY))).to be < 2.megabytes
      store = new_store(size: 100_000, profile: true)
      traffic = ->(range) { range.each { |key| store.fetch("a/\#{key}/b/\#{key}") { 1 } }.then { GC.start || resident_bytes } }
      before = traffic.call(0..200_000)
      print traffic.call(200_000..1_000_000) - before
    RUBY
  end

  it "says how many of a remote's hits memory would answer" do
    store = new_store(url: RedisServer.shared.url, profile: true, max_staleness: 60).tap { to_close << _1 }
    store.write("profiled", 1)
    eventually { store.read("profiled") && store.stats[:local_hits] > 20 }
    expect(store.usage[:hottest]).to match([include(key: "profiled", hits: store.stats[:local_hits])])
    expect(store.report).to include("Hits in memory by size", "by the remote")
  end
end
