# frozen_string_literal: true

RSpec.describe "single_flight among hosts" do
  include_context "with Redis"

  let(:lock) { "k:fast_cache:flight" }

  before { [server, path] }

  # Hosts are processes that share nothing but Redis.
  def host(**) = listening(remote_store(single_flight: true, **))
  def runs = server.call("GET", "runs").to_i
  def once(name) = eventually { RedisClient.new(url: server.url).call("GET", name) }
  def count_run = RedisClient.new(url: server.url).call("INCR", "runs")
  def waiting_for_fleet(&) = Thread.new(&).tap { |own| eventually { own.backtrace&.any?(/fleet_lock\.rb.*wait/) } }

  def holder(**options)
    start { host.fetch("k", options) { count_run && once("go") && "theirs" } }.tap { eventually { runs == 1 } }
  end

  it "runs one block for all the threads of all the hosts, and leaves no lock" do
    values = in_children(3) do |number|
      cache = host(shared: ("#{path}#{number}" if number.odd?))
      Array.new(3) { Thread.new { cache.fetch("k") { "run #{count_run}".tap { sleep 0.3 } } } }.map(&:value)
    end
    expect([values.flatten, server.call("EXISTS", lock)]).to eq([["run 1"] * 9, 0])
  end

  it "wakes a waiter by an invalidation, and does not poll Redis meanwhile" do
    holder
    cache = host
    waiter = waiting_for_fleet { cache.fetch("k") { "own" } }
    sets = server.calls_of("set")
    sleep 0.3
    expect(server.calls_of("set") - sets).to be <= 2
    server.call("SET", "go", 1)
    expect([waiter.value, runs]).to eq(["theirs", 1])
  end

  it "keeps the lock for a holder that lives, and lets it expire for one that has died" do
    pid = holder
    server.call("PEXPIRE", lock, 2500)
    eventually { server.call("PTTL", lock) > 2500 }
    cache = host
    waiter = waiting_for_fleet { cache.fetch("k") { "own" } }
    kill(pid)
    expect([waiter.value, peer.read("k")]).to eq(%w[own own])
  end

  it "does not release a lock that has become another's" do
    host.fetch("k") { server.call("SET", lock, "another's") }
    expect(server.call("GET", lock)).to eq("another's")
  end

  { delete: -> { _1.delete("k") }, delete_multi: -> { _1.delete_multi(%w[j k]) },
    delete_matched: -> { _1.delete_matched(/\Ak\z/) }, clear: -> { _1.clear } }.each do |name, removal|
    it "lets nobody join a flight, or store its result, after another host's #{name}" do
      pid = holder
      cache = host
      removal.call(cache)
      expect(cache.fetch("k", skip_nil: true) { nil }).to be_nil
      server.call("SET", "go", 1)
      expect([finish(pid).success?, peer.read("k")]).to eq([true, nil])
    end
  end

  it "does not wait for a flight of another version" do
    holder(version: 1)
    expect(host.fetch("k", version: 2) { "own" }).to eq("own")
  end

  it "falls back to the host while Redis is down" do
    url = RedisServer.new.tap(&:kill).url
    counter = shared_store
    values = in_children(3) do
      remote_store(url:, shared: path, single_flight: true).fetch("k") do
        [counter.increment("inside"), sleep(0.2), counter.decrement("inside")].first
      end
    end
    expect(values).to eq([1, 1, 1])
  end

  it "stores its result, and says what is lost, when EVAL is refused" do
    RedisServer.run do |own|
      own.call("ACL", "SETUSER", "default", "-eval")
      cache = host(url: own.url)
      expect([cache.fetch("a") { 1 }, cache.fetch("b") { 2 }, cache.read_multi("a", "b").values]).to eq([1, 2, [1, 2]])
      expect(cache.explain).to match([/refuses EVAL/])
    end
  end

  describe "in fetch_multi" do
    { "one process" => -> { [new_store] * 2 }, "a host" => -> { [shared_store, shared_store] },
      "a fleet" => -> { [host, host] } }.each do |name, stores|
      context "for #{name}" do
        on_both_paths do
          it "runs each key's block once, though the calls overlap in opposite orders" do
            ran = Thread::Queue.new
            calls = instance_exec(&stores).zip([%w[a b c], %w[d c b a]]).map do |store, names|
              Thread.new { store.fetch_multi(*names, single_flight: true) { (ran << _1) && sleep(0.05) && _1.upcase } }
            end
            expect(calls.map { _1.value.values.join }).to eq(%w[ABC DCBA])
            expect(Array.new(ran.size) { ran.pop }.sort).to eq(%w[a b c d])
          end
        end
      end
    end

    on_both_paths do
      it "stores nil unless told to skip it" do
        store = new_store(single_flight: true)
        values = [store.fetch_multi("a") { nil }, store.fetch_multi("b", skip_nil: true) { nil }]
        expect([values, store.exist?("a"), store.exist?("b")]).to eq([[{ "a" => nil }, { "b" => nil }], true, false])
      end
    end
  end
end
