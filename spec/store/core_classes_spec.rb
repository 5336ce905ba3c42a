# frozen_string_literal: true

require "bigdecimal"
require "delegate"
require "ostruct"
require "singleton"
require "socket"

RSpec.describe "A class of Ruby's own with its own way of being dumped" do
  samples = {
    "Encoding" => -> { [Encoding::UTF_8, Encoding::BINARY, Encoding::UTF_16, Encoding::Shift_JIS] },
    "Time" => -> { Time.at(1, 5, :nsec, in: "+02:00") }, "Rational" => -> { 3r / 4 }, "Complex" => -> { 1 + 2i },
    "Random" => -> { Random.new(1) }, "Date" => -> { Date.new(2020, 1, 2) }, "DateTime" => -> { DateTime.new(2020) },
    "BigDecimal" => -> { BigDecimal("1.5") }, "Addrinfo" => -> { Addrinfo.tcp("127.0.0.1", 80) },
    "OpenStruct" => -> { OpenStruct.new(a: [1]) }, "SimpleDelegator" => -> { SimpleDelegator.new([1]) },
    "Singleton" => -> { stub_const("Only", Class.new { include Singleton }).instance },
    "NameError::message" => -> { (nil.missing rescue $!) }, # rubocop:disable Style/RescueModifier, Style/SpecialGlobalVars
    "Thread::Queue" => -> { Thread::Queue.new }, "Thread::SizedQueue" => -> { Thread::SizedQueue.new(1) },
    "Thread::ConditionVariable" => -> { Thread::ConditionVariable.new },
    # Marshal treats these in ways that no method shows.
    "Range" => -> { [1...2, nil..1.5] }, "Set" => -> { Set[1] }, "Regexp" => -> { /a/i },
    "Exception" => -> { IOError.new }, "Process::Status" => -> { Process.wait2(spawn("true")).last },
    "Process::Tms" => -> { Process::Tms.new(1, 2, 3, 4) },
    "Enumerator" => -> { 1.step(5) }, "Method" => -> { 1.method(:+) }, "ARGF" => -> { ARGF }, "ENV" => -> { ENV }
  }

  def outcome
    copy = yield
    [copy.first.class, copy.first.equal?(copy.last), Marshal.dump(copy)]
  rescue TypeError => e
    e.message
  end

  samples.each do |name, sample|
    it "gives what Marshal gives, for #{name}" do
      value = instance_exec(&sample).then { [_1, _1] }
      expected = outcome { Marshal.load(Marshal.dump(value)) }
      expect([new_store, shared_store].map { |store| outcome { store.write("k", value) && store.read("k") } })
        .to all(eq(expected))
    end
  end

  it "is among those above" do
    names = run_ruby(<<~RUBY, prelude: "").split
      ObjectSpace.each_object(Class) do |kind|
        own = kind.instance_methods(false) + kind.private_instance_methods(false)
        puts kind if own.intersect?(%i[_dump marshal_dump _dump_data])
      end
    RUBY
    expect(names.grep_v(/\A(Gem|Bundler)::/)).to include("Encoding").and all(satisfy { samples.key?(_1) })
  end
end
