# frozen_string_literal: true

require "timeout"

RSpec.describe "Threads, signals and forks" do
  def in_threads(count) = Array.new(count) { |number| Thread.new { yield number } }.map(&:value)

  for_each Caches::STORES do
    # Switches threads inside each call, which Ruby's timer would do only ten times a second.
    let(:yielding) { { namespace: -> { Thread.pass } } }

    it "loses no increment among 32 threads" do
      cache = build(**yielding)
      counts = in_threads(32) { Array.new(100) { cache.increment("n") } }
      expect(counts.flatten.sort).to eq([*1..3200])
    end

    it "lets exactly one of 32 threads win unless_exist" do
      cache = build(**yielding)
      Hooked.on_dump = -> { Thread.pass }
      wins = in_threads(32) { (1..30).select { cache.write(_1, Hooked.new, unless_exist: true) } }
      expect(wins.flatten.sort).to eq([*1..30])
    end
  end

  for_each Caches::ALL do |name|
    # Runs the block from each place where the cache calls out.
    def calls_running(&interrupt)
      key = Class.new { %i[cache_key hash].each { |method| define_method(method, &interrupt) } }.new
      copying = -> { cache.fetch(rand.to_s, *([{ force: true }] unless cache.is_a?(FastCache::Cache))) { Hooked.new } }
      [-> { cache.fetch("k", &interrupt) }, -> { cache.fetch(key) { 1 } },
       -> { (Hooked.on_dump = interrupt) && copying.call && interrupt.call }]
    end

    it "stays usable after Thread#kill, Timeout, throw or break in a block or callback" do
      waiting = Thread::Queue.new
      calls_running { |*| (waiting << 1) && sleep }.each do |call|
        Thread.new(&call).tap { waiting.pop }.kill.join
        expect { Timeout.timeout(0.02) { call.call } }.to raise_error(Timeout::Error)
        waiting.clear
      end
      expect(calls_running { |*| throw :out, :thrown }.map { |call| catch(:out) { call.call } }).to all(be(:thrown))
      expect([cache.fetch("k") { break :broke }, cache.fetch("k") { 1 }, cache.fetch("k") { 2 }]).to eq([:broke, 1, 1])
    end

    it "stays usable when a fiber is abandoned inside a callback" do
      calls_running { |*| Fiber.yield }.each { |call| Fiber.new { call.call }.resume }
      Hooked.on_dump = nil
      GC.start
      expect([cache.fetch("k") { 1 }, cache.fetch("k") { 2 }]).to eq([1, 1])
    end

    it "works in a child forked while other threads are busy" do
      expect(run_with_cache(<<~RUBY)).to eq("[true]")
        require "#{__dir__}/../support/workload"
        4.times { Thread.new { loop { Workload.new(cache).run(20) && Thread.pass } } }
        p Array.new(10) { sleep(0.01) && Process.wait2(fork { exit!(Workload.new(cache).run(100) >= 100) }).last.success? }.uniq
      RUBY
    end

    it "starts a forked child's totals at zero", unless: name.include?("shared") do
      expect(run_with_cache(<<~RUBY).lines(chomp: true)).to eq(["[0, 0, 0]", "[0, 1, 1]", "[2, 1, 1]"])
        3.times { cache.fetch("k") { 1 } }
        totals = -> { p cache.stats.values_at(:hits, :misses, :writes) }
        Process.wait(fork(&totals))
        Process.wait(fork { cache.fetch("other") { 1 } && totals.call })
        totals.call
      RUBY
    end

    it "cannot be deadlocked by a signal handler or a finalizer" do
      # The Redis client cannot be re-entered, so the remote tier is kept to hits in memory.
      # Rails' notifier takes a lock on an event's first use, which a signal handler may not.
      expect(run_with_cache(<<~RUBY)).to eq("true")
        cache = url ? build(max_staleness: 600) : build(single_flight: true, max_entries: 50)
        warm = -> { 60.times { |number| cache.fetch(number) { [number] } } && cache.stats[:local_hits] }
        2.times { warm.call.then { cache.fetch(59) { [59] } } }
        Thread.pass until !url || (cache.stats[:listener] == :listening && warm.call + 60 == warm.call)
        calls = Hash.new(0)
        use = lambda do |from|
          abort "wrong" unless cache.fetch(number = rand(60)) { [number] } == [number]
          calls[from] += 1
        end
        finalizer = proc { use.call(:finalizer) }
        trap("USR1") { use.call(:signal) }
        parent = Process.pid
        sender = fork { loop { Process.kill("USR1", parent) && sleep(0.001) } }
        until calls.size == 3 && calls.values.min > 200
          ObjectSpace.define_finalizer(Object.new, finalizer)
          GC.start(full_mark: false, immediate_sweep: false) if use.call(:main) % 100 == 0
        end
        Process.kill("KILL", sender)
        p true
      RUBY
    end
  end

  it "serves a signal handler that makes the store's first call" do
    script = 'cache = new_store; trap("USR1") { p cache.fetch("k") { 1 } }; Process.kill("USR1", Process.pid)'
    expect(run_ruby(script)).to eq("1")
  end

  it "runs a FastCache::Cache in each of several Ractors" do
    expect(run_ruby(<<~RUBY, prelude: 'require "fast_cache"')).to eq("[[100, true]]")
      ractors = Array.new(4) do
        Ractor.new do
          cache = FastCache::Cache.new(100, 60)
          right = (1..50_000).all? { |n| cache.fetch([n % 300], single_flight: n.even?) { (n % 300).to_s } == (n % 300).to_s }
          [cache.dup.to_a.size, right && cache.stats[:misses].positive?]
        end
      end
      p ractors.map { _1.respond_to?(:value) ? _1.value : _1.take }.uniq
    RUBY
  end
end
