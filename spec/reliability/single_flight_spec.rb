# frozen_string_literal: true

RSpec.describe "single_flight" do
  def blocked(&) = Thread.new(&).tap { _1.report_on_exception = false }.tap { |thread| eventually { thread.stop? } }

  # Whether the thread waits for another's block, and not for Redis.
  def waiting?(thread) = thread.stop? && thread.backtrace&.any?(/flight\.rb.*wait/)

  def waiter(&) = Thread.new(&).tap { |thread| eventually { waiting?(thread) } }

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
      expect(finished([first, second])).to all(be_between(3, 4))
    end

    { "raises" => ->(_) { gate << -> { raise IOError } },
      "is killed" => ->(thread) { thread.kill } }.each do |how, stop|
      it "has one waiter take over when the runner #{how}" do
        first = runner
        runs = 0
        waiters = Array.new(4) { waiter { cache.fetch("k") { sleep(0.02) && (runs += 1) } } }
        instance_exec(first, &stop)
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
      [1, 2, 0].zip(threads) do |key, _|
        gate << -> { cache.fetch(key) { :inner } }
        sleep 0.02
      end
      expect(finished(threads)).to all(eq(:inner))
    end

    it "does not wait in a child for a flight that the fork left behind", unless: name.include?("shared") do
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
        4.times { Fiber.schedule { values << cache.fetch("k") { sleep(0.05) && (runs += 1) } } }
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

  it "counts a caller's patience over all its waits" do
    expect(run_ruby(<<~RUBY, seconds: 20)).to eq(":own")
      flight = FastCache.const_get(:SingleFlight)::Flight
      flight.send(:remove_const, :PATIENCE)
      flight.const_set(:PATIENCE, 2.0)
      cache = new_store(single_flight: true)
      start = ->(&block) { Thread.new { cache.fetch("k", &block) rescue nil }.tap { sleep 0.1 } }
      start.call { sleep(1.5) && raise }
      # Whichever takes over ends after the other's patience, but before its own flight's.
      runs = 0
      p(Array.new(2) { start.call { (runs += 1) == 1 ? sleep(1.7) && :awaited : :own } }.map(&:value).max)
    RUBY
  end
end
