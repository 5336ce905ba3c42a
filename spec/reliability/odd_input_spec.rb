# frozen_string_literal: true

RSpec.describe "Odd input", :linux do
  # Prints what each call did on the main stack, a thread's and a fiber's. A panic or a crash fails the script.
  def outcomes(setup, *calls)
    run_with_cache(<<~RUBY, seconds: 60, rlimit_as: 4.gigabytes).split.uniq
      #{setup}
      [#{calls.map { "-> { #{_1} }" }.join(", ")}].each do |call|
        attempt = lambda do
          cache.clear
          call.call
          "ok"
        rescue StandardError, SystemStackError => e
          e.class.name
        end
        puts attempt.call, Thread.new(&attempt).value, Fiber.new { attempt.call }.resume
        abort "unusable" unless cache.fetch("after") { 1 } == 1
      end
    RUBY
  end

  deep = "array = 200_000.times.inject([]) { |inner, _| [inner] }; " \
         "hash = 200_000.times.inject({}) { |inner, _| { a: inner } }"
  doubling = 'doubled = 40.times.inject(["x"]) { |inner, _| [inner, inner] }'
  cyclic = "cyclic = [1]; cyclic << cyclic"

  for_each Caches::ALL, thorough: /shared store with/ do
    it "takes or refuses a value nested 200,000 deep" do
      setup = "#{deep}; frozen = 200_000.times.inject(nil) { |inner, _| [inner].freeze }"
      calls = %w[array hash frozen].map { "2.times { cache.fetch('k') { #{_1} } }" }
      expect(outcomes(setup, *calls) - %w[ok SystemStackError]).to be_empty
    end

    it "takes cyclic values, and ones that double at each of 40 levels" do
      expect(outcomes("#{doubling}; #{cyclic}", *%w[doubled cyclic].map { "2.times { cache.fetch('k') { #{_1} } }" }))
        .to eq(%w[ok])
    end

    it "survives being called as the stack runs out" do
      # Each dive starts at another depth, so that the end of the stack falls on another instruction.
      expect(run_with_cache(<<~RUBY, seconds: 60)).to eq("1")
        cache = build(max_entries: 20)
        dive = -> { cache.fetch(rand(40)) { 1 } && [1].cycle(1) { [1].sum { [1].count { dive.call } } } }
        pad = ->(depth) { depth.zero? ? dive.call : [1].public_send(%i[sum any? min_by].sample) { pad.call(depth - 1) } }
        60.times do |depth|
          Fiber.new { pad.call(depth) }.resume
        rescue SystemStackError
          cache.fetch("k") { 1 }
        end
        p cache.fetch("after") { 1 }
      RUBY
    end
  end

  for_each Caches::STORES, thorough: /store with/ do |name|
    it "refuses a key that is cyclic, nested 200,000 deep or doubles at each of 40 levels" do
      calls = %w[array hash doubled cyclic].product(
        ["cache.read(%s, nil)", "cache.write(%s, 1)", "cache.read_multi(%s, 1)", "cache.increment(%s)",
         "cache.delete_multi([%s])", "cache.fetch({ a: %s }, nil) { 1 }", "cache.fetch_multi(%s, 1) { 1 }"]
      )
      expect(outcomes([deep, doubling, cyclic].join("\n"), *calls.map { format(_2, _1) })).to eq(%w[ArgumentError])
    end

    it "refuses such a version or namespace" do
      calls = %w[array doubled cyclic].product(["cache.write('k', 1, version: %s)", "cache.read('k', namespace: %s)"])
      expect(outcomes([deep, doubling, cyclic].join("\n"), *calls.map { format(_2, _1) })).to eq(%w[ArgumentError])
    end

    it "takes NaN, infinite and huge numbers, or raises an ordinary error" do
      calls = %w[Float::NAN Float::INFINITY -Float::INFINITY 10**400 1e308 2**62].product(
        ["cache.write('k', 1, expires_in: %s); cache.read('k'); cache.cleanup", "cache.prune(%s)", "build(size: %s)",
         "cache.increment('n', 1, expires_in: %s)", "cache.increment('n', %s)",
         "cache.write('k', 'x' * 99, compress: true, compress_threshold: %s)",
         "cache.write('k', 1, expires_in: 0.001); sleep 0.002; cache.fetch('k', race_condition_ttl: %s) { 1 }"]
      )
      ordinary = %w[ok ArgumentError FloatDomainError RangeError]
      # From then on, Rails' own store lets Redis's refusals out.
      ordinary << "RedisClient::CommandError" if ActiveSupport.version >= Gem::Version.new("8.2.0.a")
      expect(outcomes("", *calls.map { format(_2, _1) }) - ordinary).to be_empty
    end

    it "reads 100,000 keys at once, and holds a huge value", :thorough do
      expect(run_with_cache(<<~RUBY, seconds: 100)).to eq("[100000, 100000, true]")
        cache = build(size: 2**30, compress: false, **(url ? { timeout: 30 } : {}))
        keys = (1..100_000).map { "key-\#{_1}" }
        cache.write_multi(keys.to_h { [_1, 1] })
        value = "x" * #{name.include?("shared") ? 2**25 : 100_000_000}
        cache.write("large", value)
        p [*Array.new(2) { cache.read_multi(*keys).size }, Array.new(2) { cache.read("large") }.all?(value)]
      RUBY
    end
  end

  it "takes or refuses odd keys and numbers in a FastCache::Cache" do
    expect(run_ruby(<<~RUBY, seconds: 60).split).to eq(%w[refused refused refused 1 1 1 refused])
      cache = FastCache::Cache.new(Float::INFINITY, Float::INFINITY, 10**400)
      #{deep}; #{doubling}; #{cyclic}
      [-> { cache[array] = 1 }, -> { cache[cyclic] }, -> { cache[doubled] = 1 },
       *[10**400, 1e308, Float::INFINITY, Float::NAN].map { |ttl| -> { cache.store(:k, 1, ttl:); cache.expire![:k] } }].each do |call|
        puts call.call
      rescue ArgumentError
        puts "refused"
      end
    RUBY
  end

  it "raises an ordinary error from an uninitialised cache" do
    [ActiveSupport::Cache::FastCacheStore, FastCache::Cache].map(&:allocate).each do |blank|
      [-> { blank.fetch("k") { 1 } }, -> { blank.clear }, -> { blank.stats },
       -> { blank.dup.delete("k") }].each do |call|
        expect(&call).to raise_error(StandardError)
      end
      expect(blank.inspect).to include(blank.class.name)
    end
  end

  it "shares a store's entries with its dup, as MemoryStore does, and refuses to dump it" do
    store = new_store
    [store.dup, store.clone].each_with_index { |copy, index| copy.write(index, "v") }
    expect(store.read_multi(0, 1).size).to eq(2)
    expect { Marshal.dump(store) }.to raise_error(TypeError, /cannot be dumped/)
  end
end
