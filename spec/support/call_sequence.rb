# frozen_string_literal: true

require_relative "fixtures"

# A random list of store calls, which can be replayed on any store.
class CallSequence
  Call = Struct.new(:name, :arguments, :options, :block_value, :block_sets, :unusual) do
    def to_s = "#{name}(#{arguments.inspect[1..-2]}, #{options.inspect}) { #{block_sets} #{block_value.inspect} }"

    # Keywords would lose an indifferent Hash's class, and MemoryStore's counters take nothing else.
    def positional? = options.is_a?(ActiveSupport::HashWithIndifferentAccess) && !name.end_with?("crement")
    def positional_options = positional? ? [options] : []
    def keyword_options = positional? ? {} : options.to_h
  end

  START = Time.utc(2030)
  KEYS = ["a", :a, "b", "B", 1, "1", %w[a b], "a/b", [:a, [1, nil]], [nil, nil], ["a"], "café", "café".b, " ", 2**70,
          1.5, { b: 1, a: 2 }, ["x", { a: 1 }], "k" * 300, "é" * 200, "a".html_safe, 1..2, Record.new("r/1", nil),
          Record.new("r/1", 1), Record.new("r/1", "2"), [:views, Record.new("r/1", 1), [Record.new(:s, 3)]],
          [:nav, true], [[false], nil], [1e300, -0.0], { a: true, "b" => nil, c: [1.5] },
          { r: Record.new("r", 2) }].freeze
  UNUSUAL_KEYS = [nil, "", [], [nil], {}, false, true, [true], ["é", "é".b], ["Ã©".encode("ISO-8859-1")]].freeze
  VALUES = [nil, false, true, 0, -7, 1.5, :symbol, "", "2", "text", "señor", "\xFF".b, "z" * 3000, Marshal.dump([1]),
            [1, ["x"]], { "a" => { b: nil } }, "<b>".html_safe, 2**70, Time.utc(2020), Set[1], 3r].freeze
  OPTIONS = {
    expires_in: [nil, 0, 1, 2.5, 5.seconds, 7r / 2, 1.minute], version: [nil, false, 1, "1", "2", :v, [1, 2], ""],
    namespace: [nil, "n", :m, "", -> { "n" }, -> {}, 7], race_condition_ttl: [nil, 0.5, 2, 10.seconds],
    unless_exist: [true, false], force: [true, false], skip_nil: [true], raw: [true], compress: [true, false],
    compress_threshold: [1, 5000], unknown: [1], expire_in: [3], expired_in: [4]
  }.freeze
  UNUSUAL_OPTIONS = [{ expires_in: -1 }, { expires_in: "1" }, { expires_in: START }, { expires_at: START - 1 },
                     { expires_in: 1, expires_at: START }, { version: true }, { expires_at: START + 30 },
                     { expires_at: nil }, { version: "é".b }].freeze
  BLOCK_SETS = [{}, {}, {}, { expires_in: 2 }, { expires_in: nil }, { version: "2" }].freeze
  NAMES = %i[read read fetch fetch fetch write write write delete exist? increment decrement read_multi fetch_multi
             write_multi delete_multi advance advance delete_matched cleanup].freeze

  attr_reader :calls

  def initialize(seed, length)
    @random = Random.new(seed)
    @keys = KEYS.sample(8, random: @random)
    @calls = Array.new(length) { @random.rand(300).zero? ? Call.new(:clear, []) : call(pick(NAMES)) }
  end

  private

  def pick(choices) = choices.sample(random: @random)

  def call(name)
    @unusual = false
    Call.new(name, arguments(name), options, pick(VALUES), pick(BLOCK_SETS), @unusual)
  end

  def arguments(name)
    case name
    when :write then [key, value]
    when :increment, :decrement then [key, pick([1, 1, 5, -2, 2**62, 1.5])]
    when :read_multi, :fetch_multi then keys
    when :write_multi then [keys.index_with { value }]
    when :delete_multi then [keys]
    when :advance then [pick([0.5, 1, 1, 2, 4, -1])]
    when :delete_matched then [pick([/a/, /^a/, /b$/i, /\d/])]
    when :cleanup then []
    else [key]
    end
  end

  def unusual(choices) = (pick(choices).tap { @unusual = true } if @random.rand(25).zero?)

  def key = (unusual(UNUSUAL_KEYS.zip) || [pick(@keys)]).first

  def keys = Array.new(@random.rand(5)) { key }

  def value = unusual([-> {}]) || pick(VALUES)

  def options
    drawn = unusual(UNUSUAL_OPTIONS) || OPTIONS.keys.sample(@random.rand(4), random: @random).index_with do
      pick(OPTIONS[_1])
    end
    @random.rand(12).zero? && !drawn[:force] ? drawn.with_indifferent_access : drawn
  end
end
