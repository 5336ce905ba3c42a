# frozen_string_literal: true

RSpec.describe "The remote tier over other stores" do
  include_context "with Redis"

  {
    "memcached" => -> { [:mem_cache_store, MemcachedServer.shared.address, { namespace: SecureRandom.hex }] },
    "FileStore" => -> { [:file_store, Dir.mktmpdir.tap { |path| at_exit { FileUtils.rm_rf(path) } }] },
    "MemoryStore" => -> { ActiveSupport::Cache::MemoryStore.new }
  }.each do |name, remote|
    context "with #{name}" do
      let(:setting) { instance_exec(&remote) }
      let(:other) { ActiveSupport::Cache.lookup_store(setting) }
      let(:cache) { remote_store(remote: setting, max_staleness: 600) }

      it "serves copies for max_staleness, and says so once" do
        other.write_multi({ "a b" => 1, "é" => 2 })
        2.times { expect([cache.read("a b"), cache.read_multi("é", "z")]).to eq([1, { "é" => 2 }]) }
        expect(cache.stats).to include(local_hits: 2, remote_hits: 2, listener: :untracked)
        other.write_multi({ "a b" => 3, "é" => 4 })
        pass_uptime(600)
        expect([cache.read("a b"), cache.read("é"), log.string.scan("fast_cache_store").size]).to eq([3, 4, 1])
      end

      it "sees its own changes at once" do
        changes = [-> { cache.write("k", 1, raw: true) }, -> { cache.increment("k") }, -> { cache.delete("k") },
                   -> { cache.write_multi({ "k" => 5 }, raw: true) }, -> { cache.clear }]
        expect(changes.map { [_1.call, cache.read("k", raw: true)&.to_i].last }).to eq([1, 2, nil, 5, nil])
      end

      it "keeps the versions and deadlines of what a multi read found" do
        other.write("a", true, version: 1)
        other.write("b", true, version: 2)
        other.write("c", "v", expires_in: 60)
        cache.read_multi("a", "b", "c")
        advance(61)
        expect([cache.read_multi("a", "b", "c", version: 2), cache.read("a", version: 1)])
          .to eq([{ "b" => true }, true])
      end

      it "drops expired copies on cleanup, even if the remote has no such method" do
        { "short" => 60, "long" => 300 }.each { |key, ttl| other.write(key, 1, expires_in: ttl) && cache.read(key) }
        advance(61)
        expect { cache.cleanup }.to change { cache.stats[:entries] }.by(-1)
      end

      it "emits one event for a call" do
        expect(events { cache.fetch("k") { 1 } && cache.read_multi("k") && cache.delete("k") }.map { [_1, _2[:store]] })
          .to eq(%i[read generate write read_multi delete].product([cache.class.name]))
      end
    end
  end

  it "does not track a RedisCacheStore that renames its keys" do
    require "active_support/cache/redis_cache_store"
    stub_const("Renaming", Class.new(ActiveSupport::Cache::RedisCacheStore) { def normalize_key(*) = "x#{super}" })
    cache = listening(remote_store(remote: closing(Renaming.new(url: server.url))), :untracked)
    cache.write("k", 1)
    expect([peer.read("xk"), cache.read("k"), cache.read_multi("k")]).to eq([1, 1, { "k" => 1 }])
  end
end
