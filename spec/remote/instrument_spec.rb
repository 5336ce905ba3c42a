# frozen_string_literal: true

RSpec.describe "instrument: with a remote" do
  include_context "with Redis"

  def read_all(store) = [store.read("k"), store.fetch("k") { 0 }, store.fetch("k"), store.fetch_multi("k") { 0 }["k"]]

  {
    "an ordinary store" => ActiveSupport::Cache::FastCacheStore,
    "overridden keys" => Class.new(ActiveSupport::Cache::FastCacheStore) { def normalize_key(*) = super.downcase }
  }.each do |name, store_class|
    it "with :misses and #{name}, emits for what Redis answers but not for what memory does" do
      cache = listening(closing(store_class.new(url: server.url, instrument: :misses)))
      peer.write_multi({ "k" => 1, "cold" => 1, "colder" => 1 })
      warm(cache, "k")
      expect(events { expect(read_all(cache)).to all(eq(1)) }).to be_empty
      seen = events { [cache.fetch("cold") { 0 }, cache.read_multi("k", "colder"), cache.read("absent")] }
      expect(seen.map(&:first)).to eq(%i[read fetch_hit read_multi read])
      expect(cache.stats).to include(hits: 7, misses: 1, local_hits: 5, remote_hits: 2)
    end
  end

  it "with false, emits nothing, not even the remote's own events" do
    cache = listening(remote_store(instrument: false))
    expect(events { [read_all(cache), cache.increment("n"), cache.delete("k"), cache.delete_matched("*")] }).to be_empty
  end

  it "reads Redis without Rails' code while nothing listens" do
    peer.write_multi({ "a" => 1, "b" => 2 }, version: 1)
    expect([cache.read("a"), cache.read("a", version: 2), cache.read_multi("z", "b", "a").to_a])
      .to eq([1, nil, [["b", 2], ["a", 1]]])
    expect(cache.stats).to include(hits: 3, misses: 2, general_calls: 0)
  end

  it "leaves the class of other stores as it was" do
    expect(run_ruby(<<~RUBY)).to eq("[true, false]")
      before = new_store.class.ancestors - Object.ancestors
      new_store(url: "#{server.url}").read("k")
      p [new_store.class.ancestors - Object.ancestors == before, new_store.respond_to?(:redis)]
    RUBY
  end
end
