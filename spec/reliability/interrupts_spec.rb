# frozen_string_literal: true

RSpec.describe "An interrupt" do
  interrupt = Class.new(StandardError)
  lib = "#{Subprocess::ROOT}/lib/"

  # Runs +call+ once for each line, call and return that it reaches in lib/, interrupted there, and yields after each.
  define_method(:at_every_point) do |call, &check|
    points = (1..).find do |point|
      steps = 0
      trace = TracePoint.new(:line, :call, :return, :b_return, :c_call, :c_return) do |event|
        Thread.current.raise(interrupt) if event.path.start_with?(lib) && (steps += 1) == point
      end
      begin
        trace.enable(target_thread: Thread.current) { call.call }
      rescue interrupt
        nil
      end
      check.call
      steps < point
    end
    expect(points).to be > 5
  end

  def promptly(&) = Thread.new(&).join(5)&.value

  for_each Caches::ALL.slice("the store", "FastCache::Cache") do
    it "leaves no flight in the air" do
      cache = build(single_flight: true)
      at_every_point(-> { cache.fetch("k") { 1 } }) do
        cache.delete("k")
        expect([promptly { cache.fetch("k") { 2 } }, Fiber[:fast_cache_flights]]).to eq([2, nil])
        cache.delete("k")
      end
    end

    it "leaves no caller marked as waiting" do
      cache = build(single_flight: true)
      wait = lambda do
        waiter = Thread.current
        flying = is_over = false
        Thread.new { cache.fetch("k") { (flying = true).tap { Thread.pass until is_over || waiter.stop? } } }
        Thread.pass until flying
        cache.fetch("k") { 0 }
      ensure
        is_over = true
      end
      at_every_point(wait) do
        expect(Thread.current.thread_variable_get(:fast_cache_runner)&.waiting_for).to be_nil
        cache.fetch("k") { 0 } && cache.delete("k")
      end
    end

    it "leaves no flight in the air when Timeout sends it" do
      cache = build(single_flight: true)
      10.times do
        expect { Timeout.timeout(0.001) { loop { cache.fetch("k") { 1 } && cache.delete("k") } } }
          .to raise_error(Timeout::Error)
        expect(promptly { cache.delete("k").then { cache.fetch("k") { 2 } } }).to eq(2)
      end
    end
  end

  it "hides no change to the options or the subscribers" do
    store = new_store
    number = 0
    at_every_point(-> { store.options[:namespace] = "n#{number += 1}" }) do
      store.write("k", number)
      expect(store.read("k", namespace: store.options[:namespace])).to eq(number)
    end
    seen = 0
    at_every_point(-> { ActiveSupport::Notifications.subscribe("cache_read.active_support") { seen += 1 } }) do
      listening = ActiveSupport::Notifications.notifier.listeners_for("cache_read.active_support").size
      expect { store.read("k") }.to change { seen }.by(listening)
      ActiveSupport::Notifications.unsubscribe("cache_read.active_support")
      store.read("k")
    end
  end

  context "with a remote" do
    include_context "with Redis"

    it "leaves no copy of what a write has replaced" do
      remote = ActiveSupport::Cache::MemoryStore.new
      cache = remote_store(remote:, max_staleness: 600)
      number = 0
      at_every_point(-> { cache.write("k", number += 1) }) do
        expect([cache.read("k"), Thread.current[:fast_cache_scope]]).to eq([remote.read("k"), nil])
      end
    end

    it "leaves the tier able to start, with one listener" do
      cache = remote_store
      at_every_point(-> { cache.read("k") }) do
        listening(cache)
        expect(Thread.list.count { _1.name == "fast_cache listener" }).to eq(1)
        cache.close
      end
    end
  end
end
