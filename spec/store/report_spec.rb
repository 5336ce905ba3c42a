# frozen_string_literal: true

RSpec.describe "What a store tells its operator" do
  def advice(store) = store.report.lines.last.strip

  def cycle(store, keys) = 4.times { keys.times { |key| store.fetch(key) { "x" * 1000 } } }.then { store }

  on_both_paths do
    it "counts refusals, and logs the first with its key" do
      [new_store(size: 64.kilobytes), shared_store].each do |store|
        log = logged { expect(%W[big\nkey other].map { store.write(_1, "x" * 200_000) }).to eq([false, false]) }
        expect(log.lines.grep(/not stored/)).to match([/"big\\nkey".*about (64|128) kB/])
        expect([store.stats[:refusals], store.reset_stats.stats[:refusals]]).to eq([2, 0])
      end
    end
  end

  it "gives the bytes that expired entries hold" do
    [new_store, shared_store].each do |store|
      store.write("expires", "x" * 1000, expires_in: 10)
      bytes = store.stats[:bytes]
      store.write("stays", 1)
      expect { advance(11) }.to change { store.usage[:expired_bytes] }.from(0).to(bytes)
    end
  end

  it "reports the figures, the contents, the curve and what slows it" do
    store = cycle(new_store(size: 1.megabyte, profile: true), 1200)
    store.write("views/1", "x" * 50_000)
    ActiveSupport::Notifications.subscribe("cache_read.active_support") { nil }
    expect(store.report).to include("of 1 MB", "0 hits, 4,800 misses", "4,801 writes", "0 refused", %("views/"),
                                    %("views/1"), "Most read", "    1 MB |#{" " * 40}|   0.0% now",
                                    *store.explain)
    expect(store.report).to match(/^ +2 MB \|\#{28,32} {8,12}\|  7\d\.\d%$/)
  end

  it "escapes keys, and cuts long ones short" do
    store = new_store(profile: true)
    ["\e[2J\r\n\u202e\u0085é/x", "\xff/y".b, "z" * 240].each { |key| store.fetch(key) { 1 } }
    report = store.report
    expect(report).to be_valid_encoding.and include('\e[2J\r\n', '\xFF/y', %(#{"z" * 200}"...))
    expect(report.delete("\n")).not_to match(/\p{C}/)
  end

  { "Nothing has been read yet" => [{}, 0], "Nothing has been evicted" => [{}, 100], "set profile: true" => [{}, 2000],
    "max_entries is what evicts" => [{ max_entries: 10, profile: true }, 100],
    "Raise size to 4 MB: the hit rate should go from 0.0% to 7" => [{ profile: true }, 2500],
    "You could lower size to 256 kB" => [{ profile: true }, 100], "Keep size at 1 MB" => [{ profile: true }, 700] }
    .each do |sentence, (options, keys)|
    it "advises: #{sentence}" do
      expect(advice(cycle(new_store(size: 1.megabyte, **options), keys))).to include(sentence)
    end
  end

  it "reports on a store with no limit" do
    expect(cycle(new_store(size: Float::INFINITY, profile: true), 10).report).to include("Hit rate by size", "Advice")
  end
end
