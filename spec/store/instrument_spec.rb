# frozen_string_literal: true

RSpec.describe "Events and the fast path" do
  def subscribe(pattern) = ActiveSupport::Notifications.subscribe(pattern) { nil }

  def general_calls(store)
    before = store.stats[:general_calls]
    yield
    store.stats[:general_calls] - before
  end

  def runs_rails?(&)
    is_run = false
    TracePoint.new(:call) { is_run ||= _1.method_id.start_with?("instrument") }.enable(&)
    is_run
  end

  calls = {
    read_hit: -> { _1.read("hit") }, read_miss: -> { _1.read("miss") }, bare_fetch: -> { _1.fetch("hit") },
    fetch_hit: ->(store) { store.fetch("hit") { 1 } }, fetch_miss: ->(store) { store.fetch("miss") { 1 } },
    fetch_forced: ->(store) { store.fetch("hit", force: true) { 1 } }, exist: -> { _1.exist?("hit") },
    read_multi_hit: -> { _1.read_multi("hit", "count") }, read_multi_miss: -> { _1.read_multi("hit", "miss") },
    fetch_multi_hit: ->(store) { store.fetch_multi("hit") { 1 } },
    fetch_multi_miss: ->(store) { store.fetch_multi("hit", "miss") { 1 } },
    write: -> { _1.write("hit", 2) }, lock: -> { _1.write("miss", 2, unless_exist: true) },
    write_multi: -> { _1.write_multi({ "a" => 1 }) }, delete: -> { _1.delete("hit") },
    delete_multi: -> { _1.delete_multi(["hit"]) }, increment: -> { _1.increment("count") },
    new_counter: -> { _1.decrement("miss") }
  }
  hits = %i[read_hit bare_fetch fetch_hit read_multi_hit fetch_multi_hit]

  def filled(store) = store.tap { _1.write_multi({ "hit" => 1, "count" => 1 }) }

  def peer_events(call)
    peer = filled(ActiveSupport::Cache::MemoryStore.new)
    events { call.call(peer) }.map(&:first)
  end

  %i[read read_multi fetch_hit generate write write_multi delete delete_multi exist? increment
     decrement].each do |event|
    it "leaves it only for the calls that emit #{event}" do
      expected = calls.select { |_, call| peer_events(call).include?(event) }.keys
      subscribe("cache_#{event}.active_support")
      left = calls.select do |_, call|
        filled(new_store).then do |store|
          general_calls(store) do
            call.call(store)
          end
        end.positive?
      end
      expect(left.keys).to eq(expected)
    end
  end

  {
    "an ordinary store" => -> { new_store(**_1) },
    "a store with a coder" => -> { new_store(coder: Marshal, **_1) },
    "a store whose keys are overridden" => lambda do |options|
      Class.new(ActiveSupport::Cache::FastCacheStore) { def normalize_key(*) = "tenant:#{super}" }.new(options)
    end
  }.each do |name, build|
    context "with #{name}" do
      def emitted(store, call)
        filled(store).reset_stats
        [events { call.call(store) }.map(&:first), store.stats.values_at(:hits, :misses)]
      end

      calls.each do |call_name, call|
        it "emits and counts for #{call_name} as each instrument setting says" do
          _, counts = emitted(new_store, call)
          all = peer_events(call)
          expect([true, :misses, false].map { emitted(instance_exec({ instrument: _1 }, &build), call) })
            .to eq([[all, counts], [hits.include?(call_name) ? [] : all, counts], [[], counts]])
        end
      end
    end
  end

  it "keeps hits fast with :misses, and every call with false, under a subscriber to everything" do
    subscribe(nil)
    silent = calls.select { |_, call| peer_events(call).empty? }.keys
    { misses: hits + silent, false => calls.keys }.each do |instrument, fast|
      stores = calls.transform_values { filled(new_store(instrument:)) }
      stayed = calls.reject { |name, call| runs_rails? { call.call(stores[name]) } }
      expect(stores.values.map { [_1.stats[:general_calls], _1.explain] }).to all(eq([0, []]))
      expect(stayed.keys).to eq(fast)
    end
  end

  it "keeps an unusual hit quiet with :misses" do
    store = new_store(instrument: :misses)
    key = ["é".encode("ISO-8859-1")]
    store.write(key, 1)
    expect(events { expect([store.read(key), store.read_multi(key)]).to eq([1, { key => 1 }]) }).to be_empty
  end

  it "logs only misses with :misses, and nothing with false" do
    ActiveSupport::Cache::Store.logger = Logger.new(log = StringIO.new)
    [:misses, false].each do |instrument|
      store = filled(new_store(instrument:))
      [[:read, "hit"], [:read, "miss"], [:cleanup], [:prune, 0], [:delete_matched, /x/]].each { store.public_send(*_1) }
    end
    expect(log.string.scan(/Cache (\w+)/).flatten).to eq(%w[write_multi read cleanup cleanup prune delete_matched])
  ensure
    ActiveSupport::Cache::Store.logger = nil
  end

  it "leaves an expired entry for Rails' own read to remove, after a quiet try" do
    store = new_store(instrument: :misses).tap { _1.write("k", 1, expires_in: 1) }
    advance(2)
    entries = []
    ActiveSupport::Notifications.subscribe(/read_multi/, Class.new do
      define_method(:start) { |*| entries << store.stats[:entries] }
      alias_method :finish, :start
    end.new)
    store.define_singleton_method(:read_entry) { |key, **options| super(key, **options) }
    expect([store.read_multi("k"), entries]).to eq([{}, [1, 0]])
  end

  ["hits", :all, 2].each do |setting|
    it "refuses instrument: #{setting.inspect}" do
      expect do
        new_store(instrument: setting)
      end.to raise_error(ArgumentError, /instrument must be true, :misses or false/)
    end
  end

  {
    "prepended" => <<~RUBY,
      ActiveSupport::Cache::Store.prepend(Module.new do
        def fetch(*arguments, &) = ($traced << arguments) && super
        def read_multi(*keys, **) = ($traced << keys) && super
      end)
    RUBY
    "aliased" => <<~RUBY
      class ActiveSupport::Cache::Store
        def fetch_traced(*arguments, &) = ($traced << arguments) && fetch_untraced(*arguments, &)
        def read_multi_traced(*keys, **options) = ($traced << keys) && read_multi_untraced(*keys, options)
        alias fetch_untraced fetch
        alias fetch fetch_traced
        alias read_multi_untraced read_multi
        alias read_multi read_multi_traced
      end
    RUBY
  }.each do |way, tracer|
    it "runs a tracer's #{way} wrappers only for calls that emit" do
      output = run_ruby(<<~RUBY, prelude: "require 'active_support/all'\n#{tracer}\n#{Subprocess::STORE}")
        [true, :misses, false].product([{}, { coder: Marshal }]) do |instrument, options|
          $traced = []
          store = new_store(instrument:, **options)
          2.times { store.fetch("a") { 1 } }
          [store.read_multi("a"), store.read_multi("a", "b", version: 1), store.read("a")]
          puts $traced.map { _1.compact.join }.join(",").inspect
        end
      RUBY
      expect(output.split).to eq(["a,a,a,ab", "a,ab", ""].flat_map { [_1.inspect] * 2 })
    end
  end

  it "counts each key of a multi read once, even if a later one is unusual" do
    store = filled(new_store)
    store.read_multi("hit", ["é".encode("ISO-8859-1")])
    expect(store.stats).to include(hits: 1, misses: 1, general_calls: 1)
  end

  it "takes booleans, Floats and Hashes in keys, and indifferent options, as ordinary" do
    keys = [[:nav, true], [[false], 1], 1.5, [1e300, nil], { b: true, "a" => 1.5, c: nil }, [:x, { a: :b }]]
    store = new_store
    options = { expires_in: 1.minute, version: 2 }.with_indifferent_access
    keys.each { |key| store.fetch(key, options) { key.inspect } }
    expect(store.read_multi(*keys, options).values).to eq(keys.map(&:inspect))
    expect(store.stats[:general_calls]).to eq(0)
    peer = ActiveSupport::Cache::MemoryStore.new
    expect(keys.map { store.read(peer.send(:normalize_key, _1, {})) }).to eq(keys.map(&:inspect))
  end
end
