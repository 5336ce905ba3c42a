# frozen_string_literal: true

RSpec.describe "A single_flight fetch that is overtaken" do
  let(:gate) { Thread::Queue.new }

  # A fetch whose block has begun, and gives what is pushed to the gate.
  def slow_fetch(**options)
    before = gate.num_waiting
    Thread.new { cache.fetch("k", options) { gate.pop } }.tap { eventually { gate.num_waiting > before } }
  end

  def finish_with(value, thread) = (gate << value).then { thread.value }

  removals = {
    "delete" => -> { _1.delete("k") }, "delete_multi" => -> { _1.delete_multi(%w[j k]) },
    "delete_matched" => -> { _1.delete_matched(/k/) }, "clear" => :clear.to_proc,
    "a write and a delete" => -> { _1.write("k", 0) && _1.delete("k") },
    "an increment and a delete" => -> { _1.increment("k") && _1.delete("k") }
  }
  writes = { "write" => -> { _1.write("k", :new) }, "write_multi" => -> { _1.write_multi({ "k" => :new }) },
             "unless_exist" => -> { _1.write("k", :new, unless_exist: true) },
             "a forced fetch" => ->(cache) { cache.fetch("k", force: true) { :new } } }

  for_each Caches::STORES.except("the shared store with freeze: true") do
    let(:cache) { build(single_flight: true) }

    removals.each do |name, remove|
      it "is not joined or stored after #{name}" do
        slow = slow_fetch
        remove.call(cache)
        expect([cache.fetch("k", skip_nil: true) { nil }, finish_with(:old, slow), cache.exist?("k")])
          .to eq([nil, :old, false])
      end
    end

    writes.each do |name, write|
      it "leaves the value of #{name} in place" do
        slow = slow_fetch
        write.call(cache)
        expect([finish_with(:old, slow), cache.read("k")]).to eq(%i[old new])
      end
    end

    it "notices that the entry of another version was deleted, and leaves that readable until then" do
      cache.write("k", [:first], version: 1)
      slow = slow_fetch(version: 2)
      expect([cache.read("k", version: 1), cache.delete("k"), finish_with(:old, slow), cache.read("k")])
        .to eq([[:first], true, :old, nil])
    end

    it "is still stored if its race window is renewed, and then runs out" do
      freeze_time
      cache.write("k", [:stale], expires_in: 10, race_condition_ttl: 5)
      advance(11)
      slow = slow_fetch(race_condition_ttl: 5)
      advance(6)
      second = waiter { cache.fetch("k", race_condition_ttl: 5) { raise "ran twice" } }
      expect([cache.read("k"), finish_with(:new, slow), second.value,
              cache.read("k")]).to eq([[:stale], :new, :new, :new])
    end

    it "shows nothing of its lease while it runs" do
      slow = slow_fetch
      expect([cache.read("k"), cache.exist?("k"), cache.read_multi("k"), cache.stats[:writes], cache.delete("k")])
        .to eq([nil, false, {}, 0, false])
      expect(finish_with(1, slow)).to eq(1)
    end

    it "is stored if nothing changes its own key, and counts as one write" do
      slow = slow_fetch
      cache.delete("j")
      expect([finish_with(1, slow), cache.read("k"), cache.stats[:writes]]).to eq([1, 1, 1])
    end

    it "keeps the outer value of a nested fetch" do
      expect([cache.fetch("k") { cache.fetch("k") { 1 } + 1 }, cache.read("k")]).to eq([2, 2])
    end
  end

  # A remote is left out, because it remembers the absent key as an entry.
  for_each Caches::STORES.except("the remote tier") do
    let(:cache) { build(single_flight: true) }

    it "lists no lease as an entry, and leaves nothing if it fails" do
      slow = slow_fetch
      expect(cache.usage[:largest]).to be_empty
      slow.kill.join
      expect(cache.stats[:entries]).to eq(0)
    end
  end

  context "with keys that an override renames" do
    let(:cache) do
      Class.new(ActiveSupport::Cache::FastCacheStore) do
        %i[read_entry write_entry delete_entry].each do |hook|
          define_method(hook) { |key, *rest, **options| super("tenant:#{key}", *rest, **options) }
        end
      end.new(single_flight: true)
    end

    it "is not stored after a delete, and is without one" do
      slow = slow_fetch
      cache.delete("k")
      expect([finish_with(1, slow), cache.read("k"), cache.fetch("k") { 2 }, cache.read("k")]).to eq([1, nil, 2, 2])
    end
  end

  context "with a shared cache" do
    let(:cache) { shared_store(single_flight: true) }

    it "is not joined or stored after another process's delete" do
      slow = slow_fetch
      expect(in_child { [cache.delete("k"), cache.fetch("k") { :new }] }).to eq([false, :new])
      expect([finish_with(:old, slow), cache.read("k")]).to eq(%i[old new])
    end
  end

  context "with a remote" do
    include_context "with Redis"

    let(:cache) { listening(remote_store(single_flight: true)) }

    it "leaves another client's write in place" do
      slow = slow_fetch
      peer.write("k", :new)
      expect([finish_with(:old, slow), peer.read("k")]).to eq(%i[old new])
    end

    it "is not waited for or stored after another client deletes the entry that it is replacing" do
      peer.write("k", :first, version: 1)
      slow = slow_fetch(version: 2)
      peer.delete("k")
      later = Thread.new { cache.fetch("k", version: 2, skip_nil: true) { nil } }
      eventually { !later.alive? }
      expect([later.value, finish_with(:old, slow), peer.read("k")]).to eq([nil, :old, nil])
    end

    it "is not stored after a delete through another store, or through the pool" do
      [-> { remote_store.delete("k") }, -> { cache.redis.with { _1.call("DEL", "k") } }].each do |delete|
        slow = slow_fetch
        delete.call
        expect([finish_with(:old, slow), peer.read("k")]).to eq([:old, nil])
      end
    end

    it "is stored although the invalidation of an earlier delete comes while it runs" do
      peer.write_multi({ "k" => 0, "marker" => 0 })
      warm(cache, "marker")
      cache.delete("k")
      cache.fetch("k") { peer.write("marker", 1) && eventually { cache.stats[:invalidations] == 1 } && :new }
      expect(peer.read("k")).to eq(:new)
    end
  end

  context "with FastCache::Cache" do
    let(:cache) { FastCache::Cache.new(10, nil, single_flight: true) }

    {
      "delete" => [-> { _1.delete("k") }, nil],
      "clear" => [:clear.to_proc, nil],
      "[]=" => [-> { _1["k"] = :new }, :new],
      "store" => [-> { _1.store("k", :new) }, :new],
      "a delete and a fetch" => [->(cache) { [cache.delete("k"), cache.fetch("k") { :new }] }, :new],
      "a plain fetch" => [->(cache) { cache.fetch("k", single_flight: false) { :new } }, :new]
    }.each do |name, (change, left)|
      it "is not stored after #{name}" do
        slow = slow_fetch
        change.call(cache)
        expect([finish_with(:old, slow), cache["k"]]).to eq([:old, left])
      end
    end
  end
end
