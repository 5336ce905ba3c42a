# frozen_string_literal: true

RSpec.describe "A shared cache whose members are killed or stopped" do
  # A member that has been stopped while it held the lock that "k" needs. It writes only other keys.
  def stopped_holder(store)
    64.times { store.write("busy/#{_1}", 1) }
    store.write("k", 1)
    holder = start { (0..).each { store.write("busy/#{_1 % 64}", "x" * 30_000) } }
    eventually do
      Process.kill("CONT", holder)
      sleep 0.001
      Process.kill("STOP", holder)
      Process.wait(holder, Process::WUNTRACED)
      store.increment("k", 0).nil?
    end
    holder
  end

  let!(:store) { shared_store(size: 8.megabytes) }

  on_both_paths do
    it "fails and counts a write during a stop, leaves no old value, and goes on reading and deleting" do
      holder = stopped_holder(store)
      expect([store.increment("k"), store.increment("k", 2**70), store.read("k")]).to eq([nil, nil, 1])
      expect { expect(store.write("k", 3)).to be(false) }.to change { store.stats[:stalls] }.by(1)
      expect([store.read("k"), store.fetch("k") { 4 }]).to eq([nil, 4])
      expect(store.usage(limit: 8)[:largest].map { store.delete(_1[:key]) }).to eq([true] * 8)
      store.clear
      expect(store.usage[:largest]).to be_empty
      Process.kill("CONT", holder)
      expect(eventually { store.increment("k") }).to eq(1)
    end
  end

  it "takes the lock from a holder that is killed, and keeps what was there" do
    kill(stopped_holder(store))
    expect([store.increment("k"), store.stats[:members]]).to eq([2, 1])
  end

  # A wait is short and is timed by the real clock, so on a busy machine a try can miss it. Each try has a new member,
  # since a wait that runs its course is not repeated.
  def a_member_that = eventually { yield shared_store(size: 8.megabytes) }

  it "lets other threads run while a write waits" do
    stopped_holder(store)
    seen = a_member_that do |other|
      waiter = Thread.new { other.write("j", 2) }
      eventually { waiter.stop? }
      [waiter.alive?, store.read("k"), waiter.value].then { _1 if _1.first }
    end
    expect(seen).to eq([true, 1, false])
  end

  it "lets a Timeout end the wait" do
    stopped_holder(store)
    stored_later = a_member_that do |other|
      Timeout.timeout(0.03) { other.write("k", 2) }.then { nil }
    rescue Timeout::Error
      started = uptime
      [other.write("k", 2)].then { _1 if uptime - started > 0.15 }
    end
    expect(stored_later).to eq([false])
  end

  it "does not count a dead member for the sake of its children" do
    reader, writer = IO.pipe
    finish(start { store.read("k").then { fork { writer.close || (reader.read && exit!) } } })
    expect(eventually { store.stats[:members] == 1 }).to be(true)
  ensure
    writer.close
  end

  { "full" => 512 << 10, "roomy" => 4 << 20 }.each do |name, size|
    it "gives no torn, wrong or outdated value, and loses no increment, in a storm on a #{name} cache" do
      outcome = Storm.new(folder, seed: RSpec.configuration.seed, size:).run(3)
      expect([outcome.calls, outcome.evictions.positive?]).to match([be > 1000, name == "full"])
    end
  end
end
