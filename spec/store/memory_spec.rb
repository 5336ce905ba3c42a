# frozen_string_literal: true

RSpec.describe "The memory limit", :linux do
  # What the script adds to the process, as a multiple of the store's 16 MB. The heap may keep 3 MB of any size.
  def growth(script, options = "")
    Float(run_ruby(<<~RUBY))
      store = new_store(size: 16 << 20, expires_in: 600, #{options})
      words = Array.new(500) { Random.bytes(4).unpack1("H*") }
      texts = Hash.new { |known, length| known[length] = Array.new(length / 9 + 1) { words.sample }.join(" ")[0, length] }
      texts[400_000]
      50_000.times { "warm \#{_1}" }
      GC.start
      before = resident_bytes
      #{script}
      GC.start
      puts (resident_bytes - before).fdiv(16 << 20)
    RUBY
  end

  { "10-byte" => "10", "2 kB" => "2000", "mixed" => "[10, 100, 2000, 30_000][n % 4]",
    "growing" => "n < 150_000 ? 10 : 3000", "shrinking" => "n < 20_000 ? 3000 : 10",
    "hugely growing" => "n < 199_800 ? 10 : 400_000" }.each do |name, length|
    it "holds with #{name} values" do
      expect(growth("200_000.times { |n| store.write(n, texts[#{length}]) }")).to be_between(0.75, 1.25)
    end
  end

  it "holds with compression" do
    expect(growth("20_000.times { store.write(_1, texts[2000 * (1 + _1 % 4)]) }", "compress: true"))
      .to be_between(0.75, 1.2)
  end

  it "holds with threads that write in turn, while some keys stay in use" do
    expect(growth(<<~RUBY)).to be_between(0.75, 1.25)
      done = Queue.new
      16.times do |turn|
        Thread.new do
          9000.times { store.write(turn * 9000 + _1, texts[100 * (1 + _1 % 40)]) && store.exist?(_1 % 300 * 500) }
          (done << 1) && sleep
        end
        done.pop
      end
    RUBY
  end

  { "clear" => "store.clear", "prune" => "store.prune(0)",
    "being dropped" => "store = nil; 3.times { GC.start }" }.each do |name, ending|
    it "gives memory back on #{name}, though another store lives on" do
      expect(growth(<<~RUBY)).to be < 0.2
        other = new_store
        Thread.new { 100_000.times { store.write(_1, texts[200]) } && 100_000.times { store.exist?(rand(100_000)) } }.join
        other.write("kept", 1)
        #{ending}
      RUBY
    end
  end

  { "String" => '("x" * 400_000)[-2000..]', "Array" => "Array.new(50_000, 1)[-200..]" }.each do |kind, slice|
    it "copies a frozen slice of a large #{kind}, or counts all that it holds" do
      frozen, by_reference = [{ freeze: true }, { coder: nil }].map do |options|
        new_store(**options).tap { _1.write("k", [eval(slice).freeze].freeze) }.stats[:bytes]
      end
      expect([frozen, by_reference]).to match([be_between(1600, 3000), be > 400_000])
    end
  end

  it "counts a String's spare capacity" do
    store = new_store(coder: nil).tap { _1.write("k", String.new(capacity: 100_000)) }
    expect(store.stats[:bytes]).to be > 100_000
  end

  it "leaves most of a store shared with a forked reader" do
    expect(Integer(run_ruby(<<~RUBY))).to be < 16.megabytes
      def private_bytes = 1024 * Integer(File.read("/proc/self/smaps_rollup")[/Private_Dirty:\\s*(\\d+)/, 1])
      store = new_store(size: 64 << 20)
      texts = ["x" * 900, "x" * 2800]
      25_000.times { store.write(_1, texts[_1 % 2]) }
      Process.wait(fork do
        before = private_bytes
        25_000.times { store.read(_1) && (GC.start(full_mark: false) if _1 % 500 == 0) }
        p private_bytes - before
      end)
    RUBY
  end

  describe "when the address space is short" do
    def with_spare_megabytes(spare, setup, script)
      run_ruby(<<~RUBY)
        def outcome = begin; yield; rescue NoMemoryError; :no_memory; end
        #{setup}
        Process.setrlimit(:AS, 1024 * Integer(File.read("/proc/self/status")[/VmSize:\\s*(\\d+)/, 1]) + (#{spare} << 20))
        #{script}
      RUBY
    end

    huge = 'huge = "x" * (100 << 20)'

    it "refuses a value that cannot fit without copying it" do
      expect(with_spare_megabytes(60, huge, <<~RUBY)).to eq("[[false, nil]]")
        p([{}, { freeze: true }, { instrument: :misses }].product([huge, { a: [huge] }]).map do |options, value|
          ActiveSupport::Notifications.subscribe { nil } if options[:instrument]
          new_store(size: 8 << 20, **options).then { [_1.write("k", 1) && _1.write("k", value), _1.read("k")] }
        end.uniq)
      RUBY
    end

    it "copies a value that fits once, and compresses one without copying it" do
      script = 'p [new_store(size: 1 << 20, compress: true), new_store(size: 1 << 30)].map { _1.write("k", huge) }'
      expect(with_spare_megabytes(150, huge, script)).to eq("[true, true]")
    end

    it "fails each call that needs more, and stays usable" do
      setup = "#{huge}; store = new_store(size: 1 << 30); store.write('z', huge, compress: true)"
      expect(with_spare_megabytes(60, setup, <<~RUBY)).to eq("[false, :no_memory, :no_memory, :no_memory, 1, true]")
        p [outcome { store.write("k", huge) }, outcome { store.read(huge) }, outcome { store.read_multi(1, huge) },
           outcome { store.read("z") }, store.fetch("k") { 1 }, store.exist?("z")]
      RUBY
    end

    { "store" => ["new_store(size: 1 << 40, expires_in: 600)", "cache.write(number, 1)"],
      "FastCache::Cache" => ["FastCache::Cache.new(1 << 30, 600)", "cache[number] = 1"] }.each do |name, (build, write)|
      it "stops a #{name} of small entries growing, until it is cleared" do
        expect(with_spare_megabytes(40, "cache = #{build}", <<~RUBY)).to eq("[true, 1, 2]")
          number = 0
          number += 1 while [true, 1].include?(outcome { #{write} })
          kept = cache.fetch(0) { 0 }
          cache.clear
          p [number > 100_000, kept, cache.fetch(0) { 2 } && cache.fetch(0) { 3 }]
        RUBY
      end
    end
  end
end
