# frozen_string_literal: true

RSpec.describe "The remote tier on a Cluster of three masters", :cluster do
  include_context "with Redis"

  let!(:cluster) { RedisCluster.shared.tap { |all| all.masters.each { _1.call("FLUSHALL") } } }
  let(:cache) { on_cluster }
  let(:other) { closing(Redis::Cluster.new(nodes: cluster.urls)) }
  let(:keys) { Array.new(30) { "k#{_1}" } }

  def on_cluster(client: {}, **)
    closing(new_store(redis: -> { Redis::Cluster.new(nodes: cluster.urls, **client) }, **))
  end

  def keys_held = cluster.masters.flat_map { _1.call("KEYS", "*") }

  it "reads, counts and deletes across masters" do
    cache.write_multi(keys.index_with(1))
    expect(cache.read_multi(*keys).keys).to eq(keys)
    expect([cache.delete_multi(keys.first(10)), cache.increment("n")]).to eq([10, 1])
    cache.delete_matched(/k1/)
    expect(keys_held).to match_array(["n", *keys.last(10)])
  end

  it "shows a request every earlier change, and anything else within max_staleness" do
    cache = listening(on_cluster(shared: path, raw: true), :untracked)
    cache.write("k", "old") && warm(cache, "k")
    other.set("k", "new")
    expect(cache.with_local_cache { cache.read("k") }).to eq("new")
    other.set("k", "newer")
    pass_uptime(1)
    expect(cache.read("k")).to eq("newer")
  end

  it "invalidates tags in many hash slots" do
    keys.each { cache.write(_1, 1, tags: "of #{_1}") }
    cache.delete_tagged(*keys.drop(1).map { "of #{_1}" })
    expect(cache.read_multi(*keys, local: false).keys).to eq(keys.first(1))
  end

  it "runs one block for many processes, and leaves no lock" do
    values = in_children(4) { on_cluster.fetch("k", single_flight: true) { sleep(0.3) && Process.pid } }
    expect([values.uniq.size, keys_held]).to eq([1, ["k"]])
  end

  it "stores no flight's result after another host's write or delete" do
    keys.first(6).each_slice(2) do |written, deleted|
      cache.fetch(written, single_flight: true, raw: true) { other.set(written, "newer") && "older" }
      cache.fetch(deleted, single_flight: true, raw: true) { other.del("#{deleted}:fast_cache:flight") && "older" }
      expect([other.get(written), other.get(deleted)]).to eq(["newer", nil])
    end
  end

  it "takes back a flight's result if a delete came between the look at its lock and the swap" do
    deleting = TracePoint.new(:return) do |trace|
      other.del("k:fast_cache:flight") if trace.method_id == :taken_away? && trace.disable
    end
    cache.delete("k")
    value = cache.fetch("k", single_flight: true) { deleting.enable.then { "older" } }
    expect([value, keys_held]).to eq(["older", []])
  ensure
    deleting.disable
  end

  it "stops waiting for a master that hangs, and goes on using the others" do
    cache = on_cluster(client: { timeout: 0.1, reconnect_attempts: 0 }, local: false, error_handler: nil)
    cache.write_multi(keys.index_with(1))
    hung = cluster.masters.first
    lost = hung.call("KEYS", "*")
    hung.frozen do
      2.times { cache.read(lost.first) }
      asked = []
      trace = TracePoint.new(:call) { asked << _1.self.config.port if _1.method_id == :ensure_connected }
      read_all = proc { [keys.select { cache.read(_1) }, cache.read_multi(*keys).keys] }
      found = trace.enable(target_thread: Thread.current, &read_all)
      expect([found, asked.uniq]).to match([[keys - lost] * 2, match_array(cluster.masters.drop(1).map(&:port))])
    end
    expect(eventually { cache.read(lost.first) }).to eq(1)
  end

  { "clear" => :clear.to_proc, "a glob" => -> { _1.delete_matched("k*") } }.each do |name, removal|
    it "empties a namespace with #{name}, also behind one address" do
      RedisCluster.run(1) do |single|
        [on_cluster(namespace: "n"), remote_store(url: single.urls.first, namespace: "n")].each do |cache|
          cache.write_multi(keys.index_with(1))
          expect { removal.call(cache) }.to change { cache.read_multi(*keys, local: false).size }.from(30).to(0)
        end
      end
    end
  end

  it "keeps to one hash slot in each command, behind one address" do
    RedisCluster.run(1) do |single|
      cache = remote_store(url: single.urls.first)
      cache.write("tagged", 1, tags: %w[x y])
      expect { cache.delete_tagged("x", "y") }.to change { cache.read("tagged", local: false) }.from(1).to(nil)
      expect([cache.fetch("k", single_flight: true) { 1 }, cache.read_multi("k", "z")]).to eq([1, { "k" => 1 }])
    end
  end
end
