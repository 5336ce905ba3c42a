# frozen_string_literal: true

RSpec.describe "Stale values" do
  let(:reports) { [] }
  let(:sie) { { expires_in: 60, stale_if_error: 1.hour } }
  let(:swr) { { expires_in: 60, stale_while_revalidate: 10.minutes } }
  let(:gate) { Thread::Queue.new }

  before do
    allow(ActiveSupport.error_reporter).to receive(:report) { |error, **how| reports << [error.class, how[:handled]] }
  end

  after { gate.close }

  def expired(options, store = cache) = store.fetch("k", options) { ["old"] }.then { advance(61) }
  def counts = cache.stats.values_at(:stale_hits, :refreshes, :refresh_failures)

  def refresh_under_way
    Thread.new { cache.fetch("k", swr) { gate.pop || ["refreshed"] } }.tap { eventually { gate.num_waiting == 1 } }
  end

  in_every_mode do
    it "gives the stale value for an error, reports that, and pauses" do
      expired(sie)
      runs = 0
      ask = -> { cache.fetch("k", sie) { (runs += 1) && raise(IOError) } }
      expect([ask.call, ask.call, runs, advance(6) && ask.call, runs]).to eq([["old"], ["old"], 1, ["old"], 2])
      expect([reports, counts, ask.call.frozen?])
        .to eq([[[IOError, true]] * 2, [3, 0, 0], cache.options[:freeze] || false])
      expect([cache.read("k"), cache.exist?("k"), advance(6) && cache.fetch("k", sie) { "new" }])
        .to eq([nil, false, "new"])
    end

    it "lets pass what is no StandardError, a Timeout round the call, and any error with force" do
      expired(sie)
      expect { cache.fetch("k", sie) { raise Interrupt } }.to raise_error(Interrupt)
      expect { Timeout.timeout(0.05) { cache.fetch("k", sie) { sleep } } }.to raise_error(Timeout::Error)
      expect { cache.fetch("k", **sie, force: true) { raise IOError } }.to raise_error(IOError)
      expect { cache.fetch("k", sie) { cache.delete("k") && raise(IOError) } }.to raise_error(IOError)
    end

    it "has one caller run its block and get the new value, while the others get the stale one at once" do
      expired(swr)
      refresher = refresh_under_way
      expect([cache.fetch("k", swr) { raise }, cache.fetch_multi("k", swr) { raise }])
        .to eq([["old"], { "k" => ["old"] }])
      gate.close
      expect([refresher.value, cache.read("k"), counts]).to eq([["refreshed"], ["refreshed"], [2, 1, 0]])
    end

    it "runs a block only in its caller" do
      expired(swr)
      caller = Fiber.current
      expect(cache.fetch("k", swr) { Fiber.current.equal?(caller) }).to be(true)
    end

    it "gives the stale value for a refresh that fails, and pauses" do
      expired(swr)
      values = Array.new(2) { cache.fetch("k", swr) { raise IOError } }
      values << (advance(6) && cache.fetch("k", swr) { "new" })
      expect([values, reports, counts]).to eq([[["old"], ["old"], "new"], [[IOError, true]], [2, 2, 1]])
    end

    it "calls refresh_later in place of the block, and again only if no write follows within 30 seconds" do
      expired(swr)
      calls = []
      ask = -> { cache.fetch("k", **swr, refresh_later: -> { calls << Thread.current }) { raise "ran" } }
      expect([ask.call, advance(29) && ask.call, calls.size]).to eq([["old"], ["old"], 1])
      expect([advance(2) && ask.call, calls]).to eq([["old"], [Thread.current] * 2])
      cache.fetch("k", **swr, force: true) { "new" }
      expect([ask.call, advance(61) && ask.call, calls.size, counts]).to eq(["new", "new", 3, [4, 3, 0]])
    end

    it "gives refresh_later the name if it takes one, and runs the block where there is no stale value" do
      expired(swr)
      names = []
      values = cache.fetch_multi("k", "j", **swr, refresh_later: ->(name) { names << name }) { "made" }
      expect([values, names]).to eq([{ "k" => ["old"], "j" => "made" }, ["k"]])
    end

    it "reports a refresh_later that fails, and calls it again after the pause" do
      expired(swr)
      ask = -> { cache.fetch("k", **swr, refresh_later: -> { raise IOError }) { raise "ran" } }
      expect([ask.call, ask.call, advance(6) && ask.call]).to all(eq(["old"]))
      expect([reports, counts]).to eq([[[IOError, true]] * 2, [3, 2, 2]])
    end

    it "stores nothing that was built from a stale value, at any depth" do
      expired(sie)
      inner = -> { cache.fetch("k", sie) { raise IOError } }
      value = cache.fetch("page") { cache.fetch_multi("list") { Thread.new(&inner).value } }
      expect([value, cache.read_multi("page", "list")]).to eq([{ "list" => ["old"] }, {}])
    end

    it "leaves nothing of the entry that such a value was forced to replace" do
      expired(sie)
      cache.write("page", "before")
      cache.fetch("page", force: true) { cache.fetch("k", sie) { raise IOError } }
      expect(cache.read("page")).to be_nil
    end

    it "gives a waiter nothing stale from another's flight" do
      expired(sie)
      [["k", -> { raise IOError }], ["page", -> { cache.fetch("k", sie) { raise IOError } }]].each do |key, body|
        leader = Thread.new { cache.fetch(key, **sie, single_flight: true) { gate.pop && body.call } }
        eventually { gate.num_waiting == 1 }
        follower = waiter { cache.fetch(key, single_flight: true, skip_nil: true) { nil } }
        gate << true
        expect([leader.value, follower.value]).to eq([["old"], nil])
      end
    end

    it "does not hide an error of the write" do
      expired(sie)
      expect { cache.fetch("k", sie) { -> {} } }.to raise_error(TypeError)
    end

    it "stores the result of a flight over an entry that has expired" do
      expired({ expires_in: 60 })
      expect([cache.fetch("k", single_flight: true) { "new" }, cache.read("k")]).to eq(%w[new new])
    end

    { write: [-> { _1.write("k", "written") }, "written"], delete: [-> { _1.delete("k") }, nil],
      delete_tagged: [-> { _1.delete_tagged("t") }, nil] }.each do |name, (change, result)|
      it "lets a #{name} that overtakes a refresh win" do
        swr[:tags] = "t"
        expired(swr)
        refresher = refresh_under_way
        change.call(cache)
        gate.close
        expect([refresher.value, cache.read("k")]).to eq([["refreshed"], result])
      end
    end

    it "takes the windows from the store, and still ends a lock on time" do
      cache = open_store(stale_if_error: "1h")
      cache.write("k", 1, expires_in: 60)
      cache.write("lock", 1, expires_in: 60, unless_exist: true)
      advance(61)
      expect(cache.fetch("k") { raise IOError }).to eq(1)
      expect { cache.fetch("lock") { raise IOError } }.to raise_error(IOError)
      expect { cache.fetch("k", stale_if_error: nil) { raise IOError } }.to raise_error(IOError)
    end

    it "keeps a race window" do
      expired(options = { **sie, race_condition_ttl: 10 })
      expect(cache.fetch("k", options) { ["new", cache.fetch("k", options) { "second" }] }).to eq(["new", ["old"]])
    end

    it "runs a failing block once for all who wait for it" do
      expired(options = { **sie, single_flight: true })
      leader = Thread.new { cache.fetch("k", options) { gate.pop || raise(IOError) } }
      eventually { gate.num_waiting == 1 }
      follower = waiter { cache.fetch("k", options) { "its own" } }
      gate.close
      expect([leader.value, follower.value]).to all(eq(["old"]))
    end
  end

  context "among processes" do
    include_context "with Redis"

    { "host" => -> { { shared: path } }, "fleet" => -> { { url: server.url } } }.each do |name, settings|
      it "refreshes once for the #{name}" do
        options = instance_exec(&settings)
        counter = closing(new_store(shared: "#{path}-runs"))
        expired(swr, cache = closing(new_store(**options)))
        values = in_children(3) do
          cache.fetch("k", swr) { counter.increment("runs") && eventually { counter.read("served") == 2 } && "new" }
               .tap { counter.increment("served") }
        end
        expect([values.tally, counter.read("runs")]).to eq([{ ["old"] => 2, "new" => 1 }, 1])
      end

      it "calls refresh_later once for the #{name}" do
        counter = closing(new_store(shared: "#{path}-runs"))
        expired(swr, cache = closing(new_store(**instance_exec(&settings))))
        values = in_children(3) { cache.fetch("k", **swr, refresh_later: -> { counter.increment("calls") }) { "ran" } }
        expect([values, counter.read("calls")]).to eq([[["old"]] * 3, 1])
      end
    end
  end

  it "refuses a refresh_later that could never be called, before the block runs" do
    [{ **swr, refresh_later: true }, { refresh_later: -> {} }].each do |options|
      expect { new_store.fetch("k", options) { raise "ran" } }.to raise_error(ArgumentError, /refresh_later/)
    end
    expect { new_store(**swr, refresh_later: -> {}) }.to raise_error(ArgumentError, /refresh_later/)
  end

  it "refuses a bad window before the block runs or anything is written" do
    cache = new_store
    %i[stale_if_error stale_while_revalidate].product([-1, "soon", true, Float::INFINITY, Time.now]) do |name, value|
      [-> { cache.fetch("k", name => value) { raise "ran" } }, -> { cache.write("k", 1, name => value) },
       -> { cache.write_multi({ "k" => 1 }, name => value) }, -> { new_store(name => value) }].each do |call|
        expect(&call).to raise_error(ArgumentError, /#{name}/)
      end
    end
    expect(cache.stats[:entries]).to eq(0)
  end
end
