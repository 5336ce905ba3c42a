# frozen_string_literal: true

require "tempfile"

# The bytes of a value, apart from the process that made them.
RSpec.describe "Payloads" do
  prelude = <<~RUBY
    #{Subprocess::STORE}
    %w[value_generator value_description].each { require "#{__dir__}/../support/\#{_1}" }
    NATIVE = FastCache.const_get(:Native)
    OBJECTS = FastCache.const_get(:Values)::Objects
    ENV["TZ"] = "CET-1CEST,M3.5.0,M10.5.0/3"
  RUBY

  toolchain = File.dirname(RbConfig.ruby, 3)
  built = Dir["#{Subprocess::ROOT}/lib/fast_cache/*/fast_cache.*"].map { File.basename(File.dirname(_1)) }
  others = built.map { "#{toolchain}/ruby-#{_1}/bin/ruby" }.select { File.executable?(_1) }

  (others | [RbConfig.ruby]).each do |ruby|
    it "mean the same in a process of #{File.basename(File.dirname(ruby, 2))}" do
      Tempfile.create do |file|
        run_ruby(<<~RUBY, prelude:)
          values = (1..300).map { ValueGenerator.new(_1).value }
          File.binwrite("#{file.path}", Marshal.dump([values.map { NATIVE.dump_payload(OBJECTS, _1) }, values.map { Marshal.dump(_1) }]))
        RUBY
        shifted = "%w[Big5 EUC-KR].each { 'a'.encode(_1).to_sym }\n#{prelude}"
        # Other Symbols and encodings come first here, so that no number means what it did.
        expect(run_ruby(<<~RUBY, ruby:, prelude: shifted)).to eq("[]")
          ENV["TZ"] = "EST5EDT,M3.2.0,M11.1.0"
          payloads, dumps = Marshal.load(File.binread("#{file.path}"))
          copies = payloads.map { NATIVE.load_payload(OBJECTS, _1, marshalled: _2) }
          ENV["TZ"] = "CET-1CEST,M3.5.0,M10.5.0/3"
          expected = dumps.map { ValueDescription.of(Marshal.load(_1)) }
          p((1..300).reject { ValueDescription.of(copies[_1 - 1]) == expected[_1 - 1] })
        RUBY
      end
    end
  end

  it "are as docs/internals/format.md shows" do
    rows = File.read("#{Subprocess::ROOT}/docs/internals/format.md").scan(/^\| `(.+)` \| `([\h ]+)` \|$/)
    expect(run_ruby(<<~RUBY, prelude:).lines(chomp: true)).to eq(rows.map(&:last)).and have_attributes(size: be > 3)
      Point = Struct.new(:x)
      #{rows.map(&:first)}.each { puts NATIVE.dump_payload(OBJECTS, eval(_1)).first.unpack1("H*").scan(/../).join(" ") }
    RUBY
  end

  it "give a value or an error when damaged, and never a crash or a huge allocation", :linux do
    counts = run_ruby(<<~RUBY, prelude:, rlimit_as: 2.gigabytes, seconds: 900).split.map(&:to_i)
      random = Random.new(#{Integer(ENV.fetch("SEED", 1))})
      payloads = (1..400).map { NATIVE.dump_payload(OBJECTS, ValueGenerator.new(_1).value) }.reject(&:last).map(&:first)
      outcomes = Hash.new(0)
      #{Integer(ENV.fetch("MUTATIONS", 100_000))}.times do
        bytes = payloads.sample(random:).dup
        random.rand(1..3).times do
          other = payloads.sample(random:)
          filler = [random.bytes(1), random.rand(0x36).chr, (0x80 | random.rand(0x36)).chr, "", "\\xFF".b * random.rand(9),
                    other[random.rand(other.size), random.rand(40)]].sample(random:)
          bytes[random.rand(bytes.size + 1), random.rand(3)] = filler
        end
        NATIVE.load_payload(OBJECTS, bytes, freeze: random.rand(8).zero?)
        outcomes[:value] += 1
      rescue StandardError
        outcomes[:error] += 1
      end
      GC.verify_internal_consistency
      puts outcomes.values_at(:value, :error)
    RUBY
    expect(counts).to all(be > 1000)
  end

  it "are refused when a class's name is not text, whenever a collection comes" do
    expect(run_ruby(<<~'RUBY', prelude:)).to eq("a class's name is damaged")
      bytes = NATIVE.dump_payload(OBJECTS, Object.const_set("Caf\u00E9", Class.new).new).first.b.sub("Caf", "Ca\xFF".b)
      begin
        GC.stress = true
        NATIVE.load_payload(OBJECTS, bytes, freeze: false)
      rescue ArgumentError => e
        GC.stress = false
        puts e.message
      end
    RUBY
  end

  it "are refused when they claim more depth or members than they could have", :linux do
    expect(run_ruby(<<~'RUBY', prelude:, rlimit_as: 2.gigabytes).split.uniq).to eq(["ArgumentError"])
      wide = "\x05\xFF\xFF\xFF\x03".b * 200 + "\x00" * 9_000_000
      [wide, *["\x05\x01", "\x06\x01", "\x22\x00", "\x23\x06\x00", "\x0C", "\x0E\x01", "\x20\x00\x00"].map { _1 * 500_000 }].each do |bytes|
        Fiber.new do
          NATIVE.load_payload(OBJECTS, bytes, marshalled: false)
          puts "loaded"
        rescue Exception => e
          puts e.class
        end.resume
      end
    RUBY
  end
end
