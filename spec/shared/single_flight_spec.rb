# frozen_string_literal: true

RSpec.describe "single_flight among processes" do
  let!(:store) { shared_store(single_flight: true) }

  def started(count = 1) = eventually { store.read("runs") == count }

  def runs_of(key = "k") = store.fetch(key) { yield store.increment("runs") }

  it "runs one block for all the threads of all the processes" do
    values = in_children(4) { Array.new(3) { Thread.new { runs_of { sleep(0.3) && "run #{_1}" } } }.map(&:value) }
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
    waiters = Array.new(3) { start { store.increment("got #{runs_of { sleep(0.1) && _1 }}") } }
    sleep 0.1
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

  it "lets everyone run after two runs have failed" do
    in_children(4) do
      threads = Array.new(3) do
        Thread.new do
          runs_of { |run| run <= 2 ? sleep(0.3) && raise(IOError) : started(12) && store.increment("together") }
        rescue IOError
          nil
        end
      end
      threads.each(&:join) && nil
    end
    expect(store.read("together")).to eq(10)
  end

  it "does not deadlock on a cycle of processes, or on itself through another store" do
    values = Timeout.timeout(20) do
      in_children(2) { |own| runs_of(own) { started(2) && store.fetch(1 - own) { :inner } } } <<
        store.fetch("k") { shared_store(single_flight: true).fetch("k") { :inner } }
    end
    expect(values).to eq([:inner] * 3)
  end

  it "lets go of the key when the runner is interrupted" do
    expect { Timeout.timeout(0.05) { runs_of { sleep } } }.to raise_error(Timeout::Error)
    expect(in_child { Timeout.timeout(20) { runs_of { _1 } } }).to eq(2)
  end
end
