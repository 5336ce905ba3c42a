# frozen_string_literal: true

# Seeded trees of calls, in which a block makes further calls, and a way to run one on a store or on its model.
class NestedCalls
  Call = Struct.new(:kind, :key, :options, :body, :id, :variant)

  # Gives a store the model's methods, in each of the ways that it has.
  Store = Struct.new(:cache, :outsider, :variant) do
    delegate :delete, :delete_tagged, :exist?, to: :cache

    def write(key, value, options)
      variant ? cache.write(key, value, options) : cache.write_multi({ key => value }, options)
    end

    def read(key, options) = variant ? cache.read(key, options) : cache.read_multi(key, options)[key]
    def fetch(key, options, &) = variant ? cache.fetch(key, options, &) : cache.fetch_multi(key, options, &)[key]
    def fragment(key, options) = cache.read(key, options) || yield.tap { cache.write(key, _1, options) }
    def elsewhere(&) = Concurrent::Promises.future_on(outsider, &).value!
  end

  # A block fetches only keys that are further on, since one that waited for itself would not be stored.
  KEYS = %w[a b c d].freeze
  TAGS = %w[x y z].freeze

  def initialize(seed)
    @random = Random.new(seed)
    @count = 0
  end

  def pick(*choices) = choices.sample(random: @random)

  # Another thread has a view of its own on a remote, so +threads+ is false within a request.
  def call(threads:, depth: 0)
    kind = pick(*%i[fetch] * 7, *%i[fragment read read exist? write], pick(:delete, :delete_tagged),
                *(%i[thread elsewhere elsewhere] if threads && depth.positive?))
    return Call.new(kind, nil, nil, [kind == :thread ? call(threads:, depth:) : outside_call]) if threaded?(kind)
    return leaf(:read) if depth == KEYS.size

    index = @random.rand(depth...KEYS.size)
    body = Array.new(pick(0, 1, 1, 2)) { call(threads:, depth: index + 1) } if %i[fetch fragment].include?(kind)
    leaf(kind, (KEYS[index] if body)).tap { _1.body = body }
  end

  # Adds to +log+ all that the calls give, and each block and job that runs.
  def run(call, target, log)
    target.variant = call.variant if target.is_a?(Store)
    result = perform(call, target, log)
    log << [call.id, result]
    result
  end

  private

  def threaded?(kind) = %i[thread elsewhere].include?(kind)

  # It must not wait for the block that waits for it.
  def outside_call = leaf(pick(:fetch, :fetch, :fetch, :write, :delete)).tap { _1.options.delete(:single_flight) }

  def leaf(kind, key = nil)
    key ||= pick(*KEYS)
    name = kind == :fragment ? "jbuilder/#{key}" : key
    Call.new(kind, name, options_for(kind, key), [], @count += 1, pick(true, false))
  end

  # Only "d" has a race window, and it is always kept, since Rails' own differs from one remote to the next.
  def options_for(kind, key)
    options = { version: pick(*[nil] * 6, 1, 2), tags: pick(*[nil] * 5, %w[x], %w[x y], %w[z]) }
    return options.compact if %i[read exist?].include?(kind)

    options.merge!(expires_in: pick(nil, 10, 10, 10), stale_if_error: pick(nil, 20, 100, 100),
                   stale_while_revalidate: pick(nil, 15, 60))
    options.merge!(stale_if_error: 50, race_condition_ttl: pick(nil, 30)) if key == "d"
    options.merge!(fetch_options(options)) if kind == :fetch
    options.compact
  end

  def fetch_options(options)
    { single_flight: pick(nil, true), force: pick(*[nil] * 12, true),
      refresh_later: (pick(nil, nil, true) if options[:stale_while_revalidate]) }
  end

  def perform(call, target, log)
    case call.kind
    when :fetch, :fragment
      target.public_send(call.kind, call.key, with_job(call, log)) { build(call, target, log) }
    when :read, :exist? then target.public_send(call.kind, call.key, call.options)
    when :thread then in_thread { run(call.body.first, target, log) }
    when :elsewhere then target.elsewhere { suppress(IOError) { run(call.body.first, target, log) } }.then { nil }
    else change(call, target)
    end
  end

  def change(call, target)
    case call.kind
    when :write then target.write(call.key, "written #{call.id}", call.options)
    when :delete then target.delete(call.key)
    else target.delete_tagged(TAGS[call.id % TAGS.size])
    end
    nil
  end

  def in_thread
    Thread.new do
      Thread.current.report_on_exception = false
      yield
    end.value
  end

  def with_job(call, log)
    call.options[:refresh_later] ? call.options.merge(refresh_later: -> { log << [call.id, :job] }) : call.options
  end

  def build(call, target, log)
    log << [call.id, :block]
    parts = call.body.map { run(_1, target, log) }
    (call.id % 4).zero? ? raise(IOError) : "#{call.id}:#{parts.join(",").sum}"
  end
end
