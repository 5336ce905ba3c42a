# frozen_string_literal: true

RSpec.describe "A shared cache that is given another size" do
  def fill(store, count) = count.times { store.write(_1, "x" * 1000) }

  def size_after_booting(size) = shared_store(size:).stats[:max_bytes]

  it "is joined as it is by a store that names none" do
    shared_store(size: 2.megabytes).write("k", 1)
    stores = [shared_store(size: nil), new_store(shared: path).tap { to_close << _1 }]
    expect(stores.map { [_1.read("k"), _1.stats[:max_bytes]] }).to all(eq([1, 2.megabytes]))
  end

  it "keeps its entries, deadlines and totals, and its members follow" do
    old = shared_store.tap { _1.write("k", 1, expires_in: 60, version: 7) && _1.increment("n") && _1.read("k") }
    new = nil
    expect(logged { new = shared_store(size: 2.megabytes) }).to include(path, "1048576 bytes to 2097152", "2 of its 2")
    log = logged { expect([old.increment("n"), old.write("j", "x" * 200_000), new.exist?("j")]).to eq([2, true, true]) }
    expect(log).to include("now uses the new one")
    expect([new.read("k", version: 7), new.read("k", version: 8), old.stats[:hits]]).to eq([1, nil, 2])
    expect([old.stats.values_at(:max_bytes, :members), Dir.children(folder)]).to eq([[2.megabytes, 2], ["cache"]])
    travel(61) { expect(new.read("k")).to be_nil }
  end

  it "keeps what is new and what was read, if not all fits" do
    old = shared_store(size: 8.megabytes).tap { fill(_1, 6000) }
    300.times { old.read(_1) }
    old.write("lock", 1, unless_exist: true)
    logged { shared_store(size: 1.megabyte) && old.stats }
    expect([*0...300, *5800...6000, "lock"].reject { old.exist?(_1) }).to be_empty
  end

  it "is not resized back while a process that named its size is running" do
    logged do
      shared_store(size: 1.megabyte)
      new = shared_store(size: 2.megabytes)
      expect([1, 2, 1].map { size_after_booting(_1.megabytes) }).to all(eq(2.megabytes))
      to_close.drop(1).each(&:close)
      expect([size_after_booting(1.megabyte), new.stats[:max_bytes]]).to all(eq(1.megabyte))
    end => log
    expect(log).to include("stays at 2097152 bytes, not 1048576")
  end

  it "undoes no delete, and loses no increment, while it is resized by processes that may be killed" do
    store = shared_store(size: 16.megabytes).tap { fill(_1, 8000) }
    random = Random.new(RSpec.configuration.seed)
    count = 0
    logged do
      [24, 20, 28, 32, 18, 22, 26, 30].each_with_index do |megabytes, round|
        mover = start { shared_store(size: megabytes.megabytes) }
        calls_left = round.odd? ? random.rand(3000) : -1
        until Process.wait(mover, Process::WNOHANG)
          Process.kill("KILL", mover) if (calls_left -= 1).zero? && round.odd?
          key = random.rand(100)
          raise "lost or revived" if store.read("gone/#{key}") || store.increment("n") != (count += 1)

          (store.write("gone/#{key}", 1) && store.delete("gone/#{key}")) or raise "a write was lost"
        end
        children.delete(mover)
        expect(store.stats[:max_bytes]).to eq(megabytes.megabytes) if round.even?
      end
      expect([(0...8000).count { store.exist?(_1) }, store.read("n")]).to eq([8000, count])
    end
  end

  it "has its move finished by any member, if the mover died after committing it" do
    store = shared_store.tap { _1.write("k", :old) }
    shared_store(shared: "#{folder}/other", size: 2.megabytes).tap { _1.write("k", :moved) }.close
    seed = File.binread(path, 8, 24).reverse.unpack1("H*")
    File.rename("#{folder}/other", "#{path}.#{seed}.next")
    File.open(path, "r+") { _1.pwrite("moved on", 88) }
    logged { expect([store.read("k"), Dir.children(folder)]).to eq([:moved, ["cache"]]) }
  end

  it "gives back the space of a file that an idle process still has", :linux do
    shared_store(size: 8.megabytes)
    File.open(path) do |old|
      logged { in_child { shared_store(size: 2.megabytes).write("k", 1) } }
      expect(old.stat.blocks * 512).to be < 64.kilobytes
    end
  end
end
