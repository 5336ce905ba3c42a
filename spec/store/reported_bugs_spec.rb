# frozen_string_literal: true

RSpec.describe "Bugs reported against other stores" do
  let(:c) { new_store }
  let(:n) { new_store(namespace: "app") }

  def wait(seconds) = advance(seconds)

  on_both_paths do
    it_behaves_like "a store without the reported bugs"

    it "has no second layer inside with_local_cache to go stale" do
      seen = c.with_local_cache do
        c.increment("n")
        Thread.new { c.write("n", 5) }.join
        [c.read_multi("n"), c.read("n")]
      end
      expect(seen).to eq([{ "n" => 5 }, 5])
    end
  end

  it "counts keys and overhead against the size (rails/rails#11546)", :linux do
    entries, growth = run_ruby(<<~RUBY).split.map(&:to_i)
      store = new_store(size: 8 << 20)
      key = +""
      500_000.times { key.replace(_1.to_s).concat("k" * (200 - key.size)) } # Grows Ruby's own heap first.
      GC.start
      before = resident_bytes
      500_000.times { store.write(key.replace(_1.to_s).concat("k" * (200 - key.size)), 1) }
      GC.start
      puts store.stats[:entries], resident_bytes - before
    RUBY
    expect(entries).to be_between(20_000, 41_943)
    expect(growth).to be < 12.megabytes
  end

  it "forgets the deadline of an evicted entry (swoop-inc/fast_cache#5)", :linux do
    entries, growth = run_ruby(<<~RUBY).split.map(&:to_i)
      store = new_store(max_entries: 2, expires_in: 3600)
      before = resident_bytes
      1_000_000.times { store.write(_1, 1) }
      puts store.stats[:entries], resident_bytes - before
    RUBY
    expect([entries, growth]).to match([2, be < 2.megabytes])
  end
end
