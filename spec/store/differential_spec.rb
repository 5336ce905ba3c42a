# frozen_string_literal: true

RSpec.describe "The store beside MemoryStore" do
  # Every deliberate difference that these sequences can meet is in this module or in `comparable`.
  # The others concern a full cache or a value that cannot be loaded, and have their own specs.
  corrections = Module.new do
    # delete_multi leaves its argument alone.
    def delete_multi(names, options = nil) = super(names.dup, options)

    # delete_matched takes any namespace that the other methods take.
    def key_matcher(pattern, options)
      super(pattern, namespace: namespace_key("", options).presence&.chop)
    end

    # A shared cache's clear keeps to the namespace.
    def keep_to_namespace
      define_singleton_method(:clear) { @data.delete_if { |key, _| key.start_with?(namespace_key("", options)) } && 0 }
    end

    # A value regenerated in a race window gets its normal TTL.
    def handle_expired_entry(entry, key, options) = super(entry, key, options.dup)
  end

  configurations = [{}, { namespace: "app" }, { expires_in: 3 }, { compress: true, compress_threshold: 10 },
                    { expires_in: 5, race_condition_ttl: 3, namespace: -> { :tenant } }, { skip_nil: true },
                    { max_key_size: 100 }]

  all_events = %i[read read_multi fetch_hit generate write write_multi delete delete_multi exist? increment decrement
                  delete_matched cleanup]

  # The results of these are incidental in Rails.
  def comparable(call, result)
    %i[write_multi delete_matched cleanup].include?(call.name) ? !!result : [result.class, result.inspect, result]
  end

  def perform(store, call)
    return advance(*call.arguments) && nil if call.name == :advance

    yielded = []
    result = store.public_send(call.name, *call.arguments, *call.positional_options,
                               **call.keyword_options) do |name, write_options|
      yielded << [name, write_options&.expires_in, write_options&.version] if call.block_sets.any?
      call.block_sets.each { |option, value| write_options&.public_send(:"#{option}=", value) }
      call.block_value
    end
    [comparable(call, result), yielded]
  rescue StandardError => e
    [e.class, e.message]
  end

  def replay(sequence)
    travel_to(CallSequence::START, with_usec: true)
    sequence.calls.map { yield _1 }
  end

  def observed(store, call, pattern = /\Acache_/)
    result = nil
    seen = events(pattern) { result = perform(store, call) }
    [result, seen.map { |name, payload| [name, payload.except(:store, :exception_object, :shared).to_a] }]
  end

  # What MemoryStore did, as heard by a subscriber to +names+ from a store with this +instrument+.
  def heard(expected, names, instrument)
    expected.map do |result, seen, all_hit|
      [result, !instrument || (instrument == :misses && all_hit) ? [] : seen.select { names.include?(_1.first) }]
    end
  end

  def all_hit?(call, seen)
    name, payload = seen.first&.then { [_1, _2.to_h] }
    case call.name
    when :read, :fetch then name == :read && payload[:hit]
    when :read_multi, :fetch_multi then name == :read_multi && payload[:hits] && @missed.zero? && !forced?(call,
                                                                                                           payload)
    end
  end

  def forced?(call, payload) = call.name == :fetch_multi && payload[:force]

  # MemoryStore's multi event cannot tell a miss from a repeated name.
  def counting_misses(peer)
    note = ->(count) { @missed = count }
    peer.define_singleton_method(:read_multi_entries) do |names, **options|
      super(names, **options).tap { |found| note.call(names.count { !found.key?(_1) }) }
    end
    peer
  end

  # A counter leaves Rust unless it holds a small Integer. paths_spec.rb covers that case.
  def stays_fast?(call)
    !call.unusual && !%i[delete_matched cleanup increment decrement].include?(call.name)
  end

  def compare(seed, sequence, expected, actual)
    index = expected.each_index.find { expected[_1] != actual[_1] }
    return unless index

    expect(actual[index]).to eq(expected[index]), <<~TEXT
      Seed #{seed} (rerun with SEED=#{seed}) differs at its last call:
      #{sequence.calls[..index].join("\n")}
      expected #{expected[index].inspect}
           got #{actual[index].inspect}
    TEXT
  end

  # Seed 74 opens a race window with unless_exist.
  seeds = ENV.key?("SEED") ? [Integer(ENV.fetch("SEED"))] : [*1..Integer(ENV.fetch("SEEDS", 14))] | [74]
  seeds.product(%w[private shared]) do |seed, table|
    options = configurations[seed % configurations.size]

    random = Random.new(seed)
    instrument = [true, true, :misses, :misses, false].sample(random:)
    options = options.merge(instrument:)
    names = all_events.sample(random.rand(1..4), random:)

    it "is the same for seed #{seed} on a #{table} table, with instrument: #{instrument} and listeners to #{names}" do
      allow(ActiveSupport::Cache::Store).to receive(:raise_on_invalid_cache_expiration_time).and_return(seed.even?)
      sequence = CallSequence.new(seed, 400)
      peer = counting_misses(ActiveSupport::Cache::MemoryStore.new(options.dup).extend(corrections))
      peer.keep_to_namespace if table == "shared"
      expected = replay(sequence) do |call|
        @missed = 0
        observed(peer, call).then { |result, seen| [result, seen, all_hit?(call, seen)] }
      end

      places = Array.new(3) { table == "shared" ? { shared: "#{path}#{_1}" } : {} }
      fast, *others = to_close.concat(places.map { new_store(**options, **_1) })
      others.zip([all_events, names]) do |store, listened|
        pattern = /\Acache_#{Regexp.union(listened.map(&:to_s))}\./
        compare(seed, sequence, heard(expected, listened, instrument), replay(sequence) do
                                                                         observed(store, _1, pattern)
                                                                       end)
      end

      strays = []
      results = replay(sequence) do |call|
        result = nil
        strays << call.to_s if took_general_path? { result = perform(fast, call) } && stays_fast?(call)
        result
      end
      compare(seed, sequence, expected.map(&:first), results)
      expect(strays).to be_empty
      expect(others.map { _1.stats.slice(:entries, :bytes) }).to all(eq(fast.stats.slice(:entries, :bytes)))
    end
  end
end
