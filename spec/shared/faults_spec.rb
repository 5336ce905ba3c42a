# frozen_string_literal: true

RSpec.describe "A shared cache whose members are killed or stopped" do
  # The member that holds the lock at this word of an 8 MB file's line of locks, or 0.
  def holder_of(lock) = File.binread(path, 8, 8 * (16_912 + lock)).unpack1("Q") >> 24

  # A member that has been stopped in the middle of a call, with the writers' lock or with the one for large values.
  def stopped_holder(lock = 0, &call)
    call ||= ->(number) { store.write("busy/#{number % 64}", "x" * 30_000) }
    holder = start { (0..).each(&call) }
    eventually do
      Process.kill("CONT", holder)
      sleep 0.001
      Process.kill("STOP", holder)
      Process.wait(holder, Process::WUNTRACED)
      [0, 1].select { holder_of(_1).positive? } == [lock]
    end
    holder
  end

  let!(:store) { shared_store(size: 8.megabytes).tap { _1.write("k", 1) && _1.write("session", "ann") } }

  on_both_paths do
    it "goes on reading and deleting during a stop, and a write waits until the holder resumes" do
      holder = stopped_holder
      expect([store.read("k"), store.delete("session")]).to eq([1, true])
      calls = [-> { store.increment("k") }, -> { store.increment("big", 2**70) }, -> { store.write("j", 2, tags: "t") },
               -> { store.write("lock", 1, unless_exist: true) }].map { Thread.new(&_1) }
      expect(calls.map { _1.join(0.1) }).to all(be_nil)
      Process.kill("CONT", holder)
      expect([*calls.map(&:value), store.read("j"), store.stats[:stalls]]).to eq([2, 2**70, true, true, 2, 0])
    end

    it "lets a Timeout end the wait, which changes nothing" do
      stopped_holder
      [-> { store.write("k", 2) }, -> { store.increment("k") }].each do |call|
        expect { Timeout.timeout(0.05) { call.call } }.to raise_error(Timeout::Error)
      end
      expect([store.read("k"), holder_of(0)]).to match([1, be_positive])
    end
  end

  it "goes on waiting after a signal whose handler raises nothing" do
    holder = stopped_holder
    previous = trap("USR1") { Process.kill("CONT", holder) }
    start { sleep(0.1) && Process.kill("USR1", Process.ppid) }
    expect(store.increment("k")).to eq(2)
  ensure
    trap("USR1", previous)
  end

  it "takes the lock from a holder that is killed, and keeps what was there" do
    kill(stopped_holder)
    expect([store.increment("k"), store.stats[:members]]).to eq([2, 1])
  end

  it "leaves behind a holder that stays stopped, whose increment then counts once" do
    holder = stopped_holder do |number|
      exit!(store.increment("n") == number + 1 ? 0 : 1) if store.exist?("end")
      store.increment("n")
    end
    log = logged do
      expect([store.write("end", 1), store.increment("k"), store.read("session")]).to eq([true, 2, "ann"])
    end
    Process.kill("CONT", holder)
    expect([finish(holder), log, Dir.children(folder)]).to match([be_success, include("a stopped process"), ["cache"]])
  end

  it "holds up no small write for a member that is stopped while it copies a large value" do
    stopped_holder(1) { store.write("large", "x" * 1_000_000) }
    expect { 20_000.times { store.write(_1 % 100, "y" * 1000) } }.not_to(change { File.stat(path).ino })
    logged { expect([store.write("other", "z" * 500_000), store.read("other").size]).to eq([true, 500_000]) }
  end

  it "is resized whole while a holder is stopped" do
    stopped_holder
    logged { expect(shared_store(size: 16.megabytes).stats[:max_bytes]).to eq(16.megabytes) }
    logged { expect([store.increment("k"), store.read("session")]).to eq([2, "ann"]) }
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
      outcome = nil
      logged { outcome = Storm.new(folder, seed: RSpec.configuration.seed, size:).run(3) }
      expect([outcome.calls, outcome.stalls, outcome.evictions.positive?]).to match([be > 1000, 0, name == "full"])
    end
  end
end
