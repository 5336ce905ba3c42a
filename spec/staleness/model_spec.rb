# frozen_string_literal: true

# What a store must answer, given tags and windows for old values.
class StalenessModel
  Stored = Struct.new(:value, :version, :expires_at, :kept, :tags)

  def initialize
    @entries = {}
    @paused_until = Hash.new(0)
  end

  def now = Time.now.to_f
  def delete(key) = @entries.delete(key)
  def delete_tagged(tag) = @entries.delete_if { |_, entry| entry.tags.include?(tag) }

  def write(key, value, version: nil, expires_in: nil, stale_if_error: 0, tags: [])
    @entries[key] = Stored.new(value, version, expires_in ? now + expires_in : Float::INFINITY, stale_if_error, tags)
  end

  def read(key, version: nil, window: 0)
    entry = @entries[key]
    return unless entry && (version.nil? || entry.version.nil? || entry.version == version)

    entry.value if now < entry.expires_at + [window, entry.kept].min
  end

  # The block gives the tag that it invalidated meanwhile, if any, and the value or :failure.
  def fetch(key, **options)
    old = -> { read(key, version: options[:version], window: options.fetch(:stale_if_error, 0)) }
    found = read(key, **options.slice(:version)) || (old.call if now < @paused_until[key])
    return found if found

    tag, value = yield
    delete_tagged(tag)
    return old.call&.tap { @paused_until[key] = now + 5 } || :raised if value == :failure

    value.tap { options[:tags]&.include?(tag) ? delete(key) : write(key, value, **options) }
  end
end

RSpec.describe "Tags and old values, beside a model" do
  def pick(*choices) = choices.sample(random: @random)

  def random_options
    { version: pick(nil, nil, 1, 2), expires_in: pick(nil, 3, 3, 10), stale_if_error: pick(nil, 20, 100, 100),
      tags: pick(nil, nil, %w[x], %w[x y], %w[z]) }.compact
  end

  def fetch_both(key, value, options)
    tag, value = pick(nil, nil, nil, nil, "x"), pick(value, :failure) # rubocop:disable Style/ParallelAssignment
    block = proc { (tag && cache.delete_tagged(tag)).then { value == :failure ? raise(IOError) : value } }
    actual = suppress(IOError) do
      pick(true, false) ? cache.fetch(key, options, &block) : cache.fetch_multi(key, options, &block)[key]
    end
    expect(actual || :raised).to eq(@model.fetch(key, **options) { [tag, value] })
  end

  def check_reads(version)
    expected = %w[a b c].index_with { @model.read(_1, version:) }.compact
    singly = -> { %w[a b c].index_with { cache.read(_1, version:) }.compact }
    expect(pick(true, false) ? cache.read_multi(*%w[a b c], version:) : singly.call).to eq(expected)
    expect(%w[a b c].select { cache.exist?(_1, version:) }).to eq(expected.keys)
  end

  def step(key, value, options)
    case @random.rand(12)
    when 0 then [cache, @model].each { _1.write(key, value, **options) }
    when 1 then cache.write_multi({ key => value }, options) && @model.write(key, value, **options)
    when 2 then [cache, @model].each { _1.delete(key) }
    when 3 then pick("x", "y", "z").then { |tag| [cache, @model].each { _1.delete_tagged(tag) } }
    when 4..6 then advance(pick(1.5, 4.25, 11.125, 25.0625))
    when 7, 8 then check_reads(options[:version])
    else fetch_both(key, value, options)
    end
  end

  in_every_mode do
    Integer(ENV.fetch("SEEDS", 2)).times do |seed|
      it "agrees for seed #{seed}" do
        @random = Random.new(seed)
        @model = StalenessModel.new
        travel_to Time.now
        400.times do |number|
          run = -> { step(pick("a", "b", "c"), "v#{number}", random_options) }
          number.odd? ? cache.with_local_cache(&run) : run.call
        end
        expect(cache.stats[:stale_hits]).to be_positive
      end
    end
  end
end
