# frozen_string_literal: true

require "active_support/all"
require "bigdecimal"

# Random values of every kind, nested at random, with the features that tell Marshal from a naive deep copy.
class ValueGenerator
  class Text < String; end
  class List < Array; end
  class Table < Hash; end
  module Tag; end
  Pair = Struct.new(:left, :right)
  Keyed = Struct.new(:name, keyword_init: true)
  Point = Data.define(:x, :y)

  class Plain
    def initialize(**variables) = variables.each { |name, value| instance_variable_set(:"@#{name}", value) }
  end

  class Dumped < Plain
    def marshal_dump = [@state]
    def marshal_load((state)) = (@state = state) && (@loaded = true)
  end

  class Packed < Plain
    def self._load(text) = new(text:)
    def _dump(_depth) = @text.dup
  end

  SCALARS = [nil, true, false, 0, -1, 300, (2**62) - 1, -(2**62), 1.5, -0.0, 1e300, Float::INFINITY, :a, :é].freeze
  ENCODINGS = %w[UTF-8 UTF-8 UTF-8 BINARY US-ASCII ISO-8859-1 UTF-16LE Shift_JIS].freeze
  NATIVE = [
    -> { made(Text.new(text)) }, -> { made(List.new).push(value) }, -> { made(Table.new).update(1 => value) },
    -> { made(pick([2**62, 2**64, -(3**90)]) + 1) }, -> { Float::NAN }, -> { made(Rational(@random.rand(2**70), 7)) },
    -> { noted(pick([+"", [], {}, Text.new, Pair.new, "é".encode("UTF-16LE")])) },
    -> { made(pick([Hash, Table]).new).tap { _1.default = value }.update(a: 1) }, -> { made({ key => value, a: 1 }) },
    -> { made(Pair.new).tap { _1.left = value }.tap { _1.right = value } }, -> { Keyed.new(name: value) },
    -> { made(Point.new(key, text)) }, -> { noted(Plain.new(b: 1), pick(%i[@a @c])) }, lambda {
                                                                                         noted(Dumped.new, :@state)
                                                                                       },
    -> { made(Packed.new(text: "é#{@random.rand(9)}")) }, lambda {
                                                            made(pick([1..2, 1.5...9, ("a".."b"), (..3), (time..)]))
                                                          },
    -> { made(Set[key, key]) }, -> { time }, -> { time }, -> { made(time.in_time_zone(pick(%w[UTC Paris Lima]))) },
    -> { made(Date.new(2024, 2, 29) + @random.rand(9)) }, -> { DateTime.new(2020, 1, 2, 3, 4, 5, "+09:00") },
    -> { made(BigDecimal("1.25") * @random.rand(99)) }, -> { @random.rand(9).minutes + 1.month },
    -> { made("<b>".html_safe) }, -> { made({}.with_indifferent_access).tap { _1.regular_writer("a", value) } },
    -> { pick([String, Tag, Plain]) }, -> { made(Set.new.compare_by_identity) << value << text },
    -> { made(pick([{}, Table.new(1)]).compare_by_identity).tap { _1[value] = text } }
  ].freeze
  FOR_MARSHAL = [
    -> { Hash.ruby2_keywords_hash(a: 1) }, -> { [[].extend(Tag)] },
    -> { 60.times.inject(text) { |inner, _| [inner] } }, -> { /a/i }, -> { Complex(1, 2) },
    -> { noted(Time.at(0)) }, -> { "é".encode("ISO-8859-1").to_sym }
  ].freeze

  # One seed in three gives plain data, and one in nine may need Marshal.
  def initialize(seed)
    @random = Random.new(seed)
    @kinds = [*(NATIVE unless seed % 3 == 1), *(FOR_MARSHAL if seed % 9 == 0)]
    @made = []
    @budget = 150
  end

  def value
    return scalar if (@budget -= 1).negative?
    return instance_exec(&pick(@kinds)) if @kinds.any? && @random.rand(3).zero?

    send(pick(%i[scalar text text symbol array hash_table hash_table earlier]))
  end

  private

  def pick(choices) = choices.sample(random: @random)

  def scalar = pick(SCALARS)

  def symbol = :"symbol#{@random.rand(100)}"

  # A container is listed before it is filled, so this makes cycles as well as shared references.
  def earlier = pick(@made)

  def made(object) = object.tap { @made << _1 }

  def noted(object, name = :@note) = made(object).tap { _1.instance_variable_set(name, value) }

  # Nothing that a cycle could change once it is hashed.
  def key = pick([[scalar, text], Text.new("key"), Pair.new(symbol), time, 2**64, text, Plain.new(a: 1)])

  def text
    bytes = @random.rand(3).zero? ? @random.bytes(@random.rand(8)) : "text#{@random.rand(100)}"
    made(bytes.force_encoding(pick(ENCODINGS))).tap { _1.freeze if @random.rand(3).zero? }
  end

  def time
    instant = Time.at(pick([0, -1, 1_700_000_000, 1_720_000_000, 2**36]) + pick([0, 0.1, 0.5r, 123_456_789r / (10**9)]))
    time = pick([instant, instant.getutc, instant.getlocal("+05:30"), instant.getlocal(0)])
    made(pick([time, Marshal.load(Marshal.dump(time))]))
  end

  def size = pick([0, 1, 2, 3, 8, 9, 70])

  def array = made([]).tap { |array| size.times { array << value } }

  def hash_table = made({}).tap { |hash| size.times { hash[send(pick(%i[scalar text symbol]))] = value } }
end
