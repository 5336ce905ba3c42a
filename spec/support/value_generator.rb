# frozen_string_literal: true

# Random values, mostly plain data, with the features that tell Marshal from a naive deep copy.
class ValueGenerator
  class Text < String; end
  class List < Array; end
  class Table < Hash; end
  module Tag; end

  SCALARS = [nil, true, false, 0, -1, 300, (2**62) - 1, -(2**62), 1.5, -0.0, 1e300, Float::INFINITY, :a, :é].freeze
  ENCODINGS = %w[UTF-8 UTF-8 UTF-8 BINARY US-ASCII ISO-8859-1 UTF-16LE Shift_JIS].freeze
  ODDITIES = [
    -> { Text.new(text) }, -> { List[value] }, -> { Table[1, value] }, -> { 2**64 }, -> { Float::NAN },
    -> { [+"", [], {}].sample(random: @random).tap { _1.instance_variable_set(:@note, 1) } },
    -> { Hash.new(value).merge!(a: 1) }, -> { { text => 1 }.compare_by_identity }, -> { { [1] => value } },
    -> { Hash.ruby2_keywords_hash(a: 1) }, -> { [[].extend(Tag)] }, -> { { Text.new("key") => 1 } },
    -> { 40.times.inject(text) { |inner, _| [inner] } }, -> { Record.new(value) }
  ].freeze

  def initialize(seed)
    @random = Random.new(seed)
    @odd = seed % 3 == 0
    @made = []
    @budget = 150
  end

  def value
    return SCALARS.sample(random: @random) if (@budget -= 1).negative?
    return instance_exec(&ODDITIES.sample(random: @random)) if @odd && @random.rand(15).zero?

    send(%i[scalar text text symbol array hash_table hash_table earlier].sample(random: @random))
  end

  private

  def scalar = SCALARS.sample(random: @random)

  def symbol = :"symbol#{@random.rand(100)}"

  # A container is listed before it is filled, so this makes cycles as well as shared references.
  def earlier = @made.sample(random: @random)

  def made(object) = object.tap { @made << _1 }

  def text
    bytes = @random.rand(3).zero? ? @random.bytes(@random.rand(8)) : "text#{@random.rand(100)}"
    made(bytes.force_encoding(ENCODINGS.sample(random: @random))).tap { _1.freeze if @random.rand(3).zero? }
  end

  def size = [0, 1, 2, 3, 8, 9, 70].sample(random: @random)

  def array = made([]).tap { |array| size.times { array << value } }

  def hash_table
    made({}).tap { |hash| size.times { hash[send(%i[scalar text symbol].sample(random: @random))] = value } }
  end
end
