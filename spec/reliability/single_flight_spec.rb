# frozen_string_literal: true

RSpec.describe "single_flight" do
  def blocked(&) = Thread.new(&).tap { _1.report_on_exception = false }.tap { |thread| eventually { thread.stop? } }

  def finished(threads) = threads.map { (_1.join(20) or raise "deadlock").value }

  for_each Caches::ALL do |name|
    let(:cache) { build(single_flight: true) }
    let(:gate) { Thread::Queue.new }

    def runner(key = "k")
      started = Thread::Queue.new
      blocked { cache.fetch(key) { started.close && gate.pop.call } }.tap { started.pop }
    end

    it "runs one block for many threads, and lets other keys pass" do
      threads = [runner, *(1..8).map { waiter { cache.fetch("k") { raise "ran twice" } } }]
      expect(cache.fetch("other") { 2 }).to eq(2)
      gate << -> { [+"value"] }
      values = finished(threads)
      expect(values).to all(eq(["value"]))
      expect(values.drop(1).uniq(&:object_id).size).to eq(name.match?(/freeze|coder|Cache/) ? 1 : 8)
    end

    it "is off by default, and can be set per fetch" do
      busy = runner
      expect(cache.fetch("k", single_flight: false) { 1 }).to eq(1)
      plain = build
      first = blocked { plain.fetch("j", single_flight: true) { gate.pop } }
      eventually { gate.num_waiting == 2 }
      second = waiter { plain.fetch("j", single_flight: true) { raise "ran twice" } }
      expect(plain.fetch("j") { 3 }).to eq(3)
      busy.kill.join
      gate << 4
      expect([finished([first, second]), plain.fetch("j") { 5 }]).to eq([[4, 3], 3])
    end

    { "raises" => ->(_) { gate << -> { raise IOError } },
      "is killed" => ->(thread) { thread.kill } }.each do |how, stop|
      it "has one waiter take over when the runner #{how}" do
        first = runner
        runs = 0
        go = Thread::Queue.new
        waiters = Array.new(4) { waiter { cache.fetch("k") { (runs += 1).tap { go.pop } } } }
        instance_exec(first, &stop)
        eventually { go.num_waiting == 1 && waiters.count { waiting?(_1) } == 3 }
        go.close
        expect(finished(waiters)).to all(eq(1))
      end
    end

    it "lets every waiter run its own block after two runs have failed" do
      first = runner
      waiters = Array.new(6) do
        waiter do
          cache.fetch("k") { gate.pop.call }
        rescue IOError
          :failed
        end
      end
      gate << -> { raise IOError }
      eventually { !first.alive? && gate.num_waiting == 1 && waiters.count { waiting?(_1) } == 5 }
      gate << -> { raise IOError }
      eventually { gate.num_waiting == 5 }
      5.times { gate << -> { 1 } }
      expect(finished(waiters).tally).to eq(failed: 1, 1 => 5)
    end

    it "does not wait for itself, in a nested fetch, fiber or thread" do
      inner = ->(key) { cache.fetch(key) { 1 } }
      nestings = [inner, ->(key) { Fiber.new { inner.call(key) }.resume },
                  ->(key) { Thread.new { inner.call(key) }.value }]
      threads = nestings.map.with_index { |nested, key| Thread.new { cache.fetch(key) { nested.call(key) + 1 } } }
      expect(finished(threads)).to all(eq(2))
    end

    it "does not deadlock when threads fetch each other's keys" do
      threads = Array.new(3) { runner(_1) }
      [1, 2].each do |key|
        gate << -> { cache.fetch(key) { :inner } }
        eventually { threads.count { waiting?(_1) } == key }
      end
      gate << -> { cache.fetch(0) { :inner } }
      expect(finished(threads)).to all(eq(:inner))
    end

    it "does not wait in a child for a flight that the fork left behind", unless: name.match?(/shared|remote/) do
      first = runner
      child = Process.detach(fork { exit!(cache.fetch("k") { :child } == :child) })
      expect(finished([child])).to all(be_success)
      first.kill.join
    end

    it "makes fibers under a scheduler wait for each other" do
      runs = 0
      values = []
      cache
      finished([Thread.new do
        Fiber.set_scheduler(TinyScheduler.new)
        4.times { Fiber.schedule { values << cache.fetch("k") { gate.pop || (runs += 1) } } }
        gate.close
      end])
      expect(values).to eq([1] * 4)
    end
  end

  it "gives waiters their own copy of a result that the store did not keep" do
    store = new_store(single_flight: true, size: 1000)
    gate = Thread::Queue.new
    threads = [blocked { store.fetch("k") { gate.pop } },
               *(1..2).map { waiter { store.fetch("k") { raise "ran twice" } } }]
    gate << ("x" * 5000)
    expect(finished(threads).uniq(&:object_id).map(&:size)).to eq([5000] * 3)
  end

  it "does not share a result between versions, or with force" do
    store = new_store(single_flight: true)
    first = blocked { store.fetch("k", version: 1) { sleep } }
    expect([store.fetch("k", version: 2) { 2 }, store.fetch("k", version: 1, force: true) { 3 }]).to eq([2, 3])
    first.kill.join
  end

  it "keeps hits on the fast path" do
    store = new_store(single_flight: true).tap { _1.write("k", 1) }
    expect(took_general_path? { store.fetch("k") { 2 } }).to be(false)
  end

  it "counts a caller's timeout over all its waits" do
    store = new_store(single_flight: true)
    gate = Thread::Queue.new
    first = blocked { store.fetch("k") { gate.pop } }
    waiters = Array.new(2) { waiter { store.fetch("k") { gate.pop } } }
    pass_uptime(31)
    first.kill.join
    # Neither waits for the other, although only one run has failed.
    eventually { gate.num_waiting == 2 }
    gate << 1 << 2
    expect(finished(waiters).sort).to eq([1, 2])
  end
end
