# frozen_string_literal: true

class StaleCurrent < ActiveSupport::CurrentAttributes
  attribute :tenant
end

RSpec.describe "Old values" do
  let(:reports) { [] }
  let(:sie) { { expires_in: 60, stale_if_error: 1.hour } }
  let(:swr) { { expires_in: 60, stale_while_revalidate: 10.minutes } }
  let(:gate) { Thread::Queue.new }

  before do
    allow(ActiveSupport.error_reporter).to receive(:report) { |error, **how| reports << [error.class, how[:handled]] }
  end

  after { gate.close && settle }

  def expired(options, store = cache) = store.fetch("k", options) { ["old"] }.then { advance(61) }
  def pending_jobs = FastCache.const_get(:Refreshing)::Pool::CURRENT.get&.instance_variable_get(:@pending)
  def settle = eventually { pending_jobs.blank? }
  def counts = cache.stats.values_at(:stale_hits, :refreshes, :refresh_failures)

  def refresh_under_way
    cache.fetch("k", swr) { gate.pop.then { ["refreshed"] } }
    eventually { gate.num_waiting == 1 }
  end

  in_every_mode do
    it "gives the old value for an error, reports that, and pauses" do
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

    it "gives the old value at once, and refreshes once in the background" do
      expired(swr)
      refresh_under_way
      expect([cache.fetch("k", swr) { raise }, cache.fetch_multi("k", swr) { raise }])
        .to eq([["old"], { "k" => ["old"] }])
      gate.close && settle
      expect([cache.read("k"), counts]).to eq([["refreshed"], [3, 1, 0]])
      expect(advance(61 + 600) && cache.fetch("k", swr) { "in the caller" }).to eq("in the caller")
    end

    it "pauses after a refresh that fails" do
      expired(swr)
      2.times { cache.fetch("k", swr) { raise IOError } && settle }
      advance(6) && cache.fetch("k", swr) { "new" } && settle
      expect([reports, counts, cache.read("k")]).to eq([[[IOError, true]], [3, 2, 1], "new"])
    end

    { write: [-> { _1.write("k", "written") }, "written"], delete: [-> { _1.delete("k") }, nil],
      delete_tagged: [-> { _1.delete_tagged("t") }, nil] }.each do |name, (change, result)|
      it "lets a #{name} that overtakes a refresh win" do
        swr[:tags] = "t"
        expired(swr)
        refresh_under_way
        change.call(cache)
        gate.close && settle
        expect(cache.read("k")).to eq(result)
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

  context "in the background" do
    let(:cache) { new_store }

    it "has the caller's zone, locale, Current and fiber storage, and nothing of the last job's" do
      allow(I18n).to receive(:enforce_available_locales!)
      seen = [%w[Tokyo a ja], [nil, nil, :en]].map do |zone, tenant, locale|
        I18n.locale = locale
        expired(swr)
        StaleCurrent.tenant = Fiber[:tenant] = tenant
        Time.use_zone(zone) do
          cache.fetch("k", swr) do
            [Time.zone&.name, StaleCurrent.tenant, Fiber[:tenant], Thread.current[:left], I18n.locale]
              .tap { Thread.current[:left] = 1 }
          end
        end
        settle && cache.read("k").tap { cache.clear }
      end
      expect(seen).to eq([["Tokyo", "a", "a", nil, :ja], [nil, nil, nil, nil, :en]])
    end

    it "fills no key that depends on the caller's thread" do
      Thread.current[:tenant] = "a"
      expired(swr, cache = new_store(namespace: -> { Thread.current[:tenant] || "none" }))
      cache.fetch("k", swr) { "another's" } && settle
      expect([cache.read("k"), cache.read("k", namespace: "none"), reports]).to eq([nil, nil, [[ArgumentError, true]]])
    ensure
      Thread.current[:tenant] = nil
    end

    it "still serves old values while its queue is full" do
      keys = (1..150).to_a
      cache.write_multi(keys.index_with("old"), swr) && advance(61)
      expect(keys.map { cache.fetch(_1, swr) { gate.pop || "new" } }).to all(eq("old"))
      gate.close && settle
      expect(cache.read_multi(*keys).size).to be_between(100, 102)
    end

    it "works in a forked child, and does not hold up exit" do
      expired(swr)
      refresh_under_way
      cache.write("j", 1, swr) && advance(61)
      expect(in_child { cache.fetch("j", swr) { 2 } && eventually { cache.read("j") } }).to eq(2)
      expect(run_ruby(<<~RUBY, seconds: 20)).to eq("1")
        cache = new_store(expires_in: 0.01, stale_while_revalidate: 60)
        started = Queue.new
        cache.write("k", 1) && sleep(0.02)
        cache.write("idle", 1) && sleep(0.02)
        p cache.fetch("k") { (started << 1) && sleep }.tap { started.pop }
        Thread.handle_interrupt(Object => :never) { cache.fetch("idle") { started << 1 } } && started.pop
      RUBY
    end

    it "runs inside Rails' executor" do
      executor = Class.new(ActiveSupport::Executor)
      stub_const("Rails", Struct.new(:application, :logger).new(Struct.new(:executor).new(executor)))
      expired(swr)
      cache.fetch("k", swr) { executor.active? } && settle
      expect(cache.read("k")).to be(true)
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
          slow = -> { counter.increment("runs") && eventually { counter.read("asked") == 3 } }
          first = cache.fetch("k", swr) { slow.call && "new" }
          counter.increment("asked")
          settle && [first, eventually { cache.read("k") }]
        end
        expect([values, counter.read("runs")]).to eq([[[["old"], "new"]] * 3, 1])
      end
    end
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
