# frozen_string_literal: true

RSpec.describe "Dumping and loading among threads" do
  deadline = Class.new(StandardError)

  def interrupting_once(error)
    sent = false
    lambda do
      next if sent

      sent = true
      Thread.current.then { |loader| Thread.new { loader.raise(error) }.join }
    end
  end

  # From 8.2 on, Rails' coder takes any StandardError in a load for a miss, in its own stores as in ours.
  is_coder_strict = ActiveSupport.version < Gem::Version.new("8.2.0.a")
  coded = { **Caches::STORES.slice("the remote tier"), "a serializer" => "new_store(serializer: Marshal)" }
  stores = { **Caches::STORES.slice("the store", "the store on its general path"), **(is_coder_strict ? coded : {}) }
  for_each stores do
    { "natively" => 1, "by Marshal" => /marshal/ }.each do |way, part|
      it "passes on an error sent while a value is loaded #{way}, and keeps the entry" do
        cache.write("k", [part, Hooked.new])
        [-> { cache.read("k") }, -> { cache.fetch("k") { 0 } }, -> { cache.read_multi("k") }].each do |read|
          Hooked.on_load = interrupting_once(deadline)
          expect(&read).to raise_error(deadline)
          expect(cache.read("k").first).to eq(part)
        end
      end
    end

    it "lets a Timeout end a load, and does not run that again" do
      cache.write("k", Hooked.new)
      loads = 0
      Hooked.on_load = -> { (loads += 1) == 1 && sleep }
      expect { Timeout.timeout(0.05, deadline) { cache.read("k") } }.to raise_error(deadline)
      expect(loads).to be <= 1
    end

    it "passes on an error sent to a fiber that is loading" do
      cache.write("k", Hooked.new)
      Hooked.on_load = -> { Fiber.yield }
      expect { Fiber.new { cache.read("k") }.tap(&:resume).raise(deadline) }.to raise_error(deadline)
    end

    [ArgumentError, TypeError, NoMethodError].each do |error|
      it "takes a load's #{error} for a miss, after one try" do
        cache.write("k", Hooked.new)
        loads = 0
        Hooked.on_load = -> { (loads += 1) && raise(error) }
        expect([cache.fetch("k") { 1 }, loads]).to eq([1, 1])
      end
    end

    [IOError, RuntimeError, LoadError, NotImplementedError].each do |error|
      it "raises a load's #{error} and keeps the entry, as Rails' stores do" do
        peers = [ActiveSupport::Cache::MemoryStore.new, ActiveSupport::Cache::FileStore.new(folder)] if is_coder_strict
        [*peers, cache].each do |store|
          store.write("k", Hooked.new)
          Hooked.on_load = -> { raise error }
          expect { store.read("k") }.to raise_error(error)
          Hooked.on_load = nil
          expect(store.read("k")).to be_a(Hooked)
        end
      end
    end
  end

  it "leaves Thread#raise and Fiber#raise alone" do
    expect([Thread, Fiber].map { _1.instance_method(:raise).owner }).to eq([Thread, Fiber])
  end

  it "passes on an error sent while a frozen copy is made" do
    Hooked.on_load = interrupting_once(deadline)
    expect { new_store.write("k", Hooked.new, freeze: true) }.to raise_error(deadline)
  end

  # Runs the block at each call into Ruby that a write makes, as another thread could.
  def write_while(store, value, &change)
    trace = TracePoint.new(:call, :c_return) { change.call }
    trace.enable(target_thread: Thread.current) { store.write("k", value) }
    store.read("k")
  end

  { "plain data" => -> { {} }, "Hashes with defaults" => -> { Hash.new(0) } }.each do |name, hash|
    it "takes #{name} as it was at one moment" do
      rows = Array.new(50) { hash.call.update(step: 0) }
      step = 0
      copy = write_while(new_store, rows) { (step += 1).then { rows.each { |row| row[:step] = step } } }
      expect([copy.uniq.size, copy.first.default, step]).to match([1, hash.call.default, be > 2])
    end
  end

  it "neither pads a container that shrinks, nor stops one growing, while a member is dumped" do
    store = new_store
    list = [Hooked.new, 1, 2]
    table = { a: list, b: 2 }
    Hooked.on_dump = -> { list.clear && table.update(rand => 1).delete(:b) }
    store.write("k", table)
    expect(store.read("k")).to match(a: [Hooked, 1, 2], b: 2)
  end

  it "drops a frozen value that has classes when Rails unloads them, and nothing else" do
    store = new_store
    store.write_multi({ "object" => [Record.new(1)], "class" => [Record].freeze, "plain" => { a: ["x"] } },
                      freeze: true)
    store.write("copy", Record.new(1))
    Class.new(ActiveSupport::Reloader).new.class_unload!
    expect(store.read_multi("object", "class", "plain", "copy").keys).to eq(%w[plain copy])
  end
end
