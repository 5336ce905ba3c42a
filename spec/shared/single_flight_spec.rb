# frozen_string_literal: true

RSpec.describe "single_flight among processes" do
  let!(:store) { shared_store(single_flight: true) }

  def started(count = 1) = eventually { store.read("runs") == count }

  def runs_of(key = "k") = store.fetch(key) { yield store.increment("runs") }

  # Starts threads that fetch, and returns them once each is running its block or waiting for another's.
  def fetching(count, &)
    Array.new(count) { Thread.new(&) }.tap do |threads|
      eventually { threads.all? { waiting?(_1) || _1[:running] } }
      store.increment("ready")
    end
  end

  def once_ready(count) = (Thread.current[:running] = true) && eventually { store.read("ready") == count }

  it "runs one block for all the threads of all the processes" do
    values = in_children(4) { fetching(3) { runs_of { once_ready(4) && "run #{_1}" } }.map(&:value) }
    expect(values.flatten).to eq(["run 1"] * 12)
  end

  it "has one waiter take over when the runner is killed, though a child of its own lives on" do
    reader, writer = IO.pipe
    runner = start do
      runs_of do
        fork { writer.close || (reader.read && exit!) }
        store.write("forked", true) && sleep
      end
    end
    eventually { store.read("forked") }
    waiters = Array.new(3) { start { store.increment("got #{fetching(1) { runs_of { _1 } }.first.value}") } }
    eventually { store.read("ready") == 3 }
    kill(runner)
    eventually { store.read("got 2") == 3 }
    expect(waiters.map { finish(_1) }).to all(be_success)
  ensure
    writer.close
  end

  it "lets other keys and versions pass" do
    start { runs_of { sleep } }
    started
    expect(Timeout.timeout(20) { [store.fetch("j") { 1 }, store.fetch("k", version: 2) { 2 }] }).to eq([1, 2])
  end

  it "lets a waiter run its own block after two runs elsewhere have failed" do
    fail_now = Thread::Queue.new
    elsewhere = shared_store(single_flight: true)
    run = lambda do
      Thread.new { suppress(IOError) { elsewhere.fetch("k") { fail_now.pop || raise(IOError) } } }
            .tap { eventually { fail_now.num_waiting == 1 } }
    end
    # Each store has flights of its own, so only the file joins the two. The waiter is held at each
    # look until the next run has begun, so that it cannot take over.
    held = Thread::Queue.new
    ahead = run.call
    waiter = waiter { store.fetch("k") { :own } }
    TracePoint.new(:call) { held.pop if _1.method_id == :look_under_lease }.enable(target_thread: waiter) do
      2.times do
        eventually { waiting?(waiter) }
        (fail_now << nil) && ahead.join && eventually { held.num_waiting == 1 }
        ahead = run.call
        held << true
      end
      expect([waiter.value, ahead.alive?]).to eq([:own, true])
    end
    ahead.kill.join
  end

  it "does not deadlock on a cycle of processes, or on itself through another store" do
    values = Timeout.timeout(20) do
      in_children(2) { |own| runs_of(own) { started(2) && store.fetch(1 - own) { :inner } } } <<
        store.fetch("k") { shared_store(single_flight: true).fetch("k") { :inner } }
    end
    expect(values).to eq([:inner] * 3)
  end

  it "lets go of the key when the runner is interrupted" do
    Thread.new { runs_of { sleep } }.tap { started }.kill.join
    expect(in_child { Timeout.timeout(20) { runs_of { _1 } } }).to eq(2)
  end
end
