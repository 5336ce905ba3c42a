# frozen_string_literal: true

RSpec.describe "Choosing a path" do
  let(:store) { new_store(expires_in: 60) }

  def general? = took_general_path? { store.read("key") }

  it "keeps ordinary calls in Rust" do
    record = Record.new("users/1", 5)
    expect(took_general_path? do
      store.fetch([:views, record], expires_in: 5.minutes, namespace: -> { "tenant" }, version: 2) { 1 }
      store.fetch("key", expires_at: 1.hour.from_now, race_condition_ttl: 10.seconds) { Time.now }
      2.times { store.increment("count", 2, expires_in: 1.minute) }
      store.decrement("count")
      store.write("lock", 1, unless_exist: true)
    end).to be(false)
  end

  ["cache_read.active_support", /cache/, nil].each do |pattern|
    it "follows a subscription to #{pattern.inspect} from the next call" do
      expect(general?).to be(false)
      subscriber = ActiveSupport::Notifications.subscribe(pattern) { nil }
      expect(general?).to be(true)
      ActiveSupport::Notifications.unsubscribe(subscriber)
      expect(general?).to be(false)
    end
  end

  it "ignores subscribers to other events" do
    ["sql.active_record", /action_view/].each { ActiveSupport::Notifications.subscribe(_1) { nil } }
    expect(general?).to be(false)
  end

  it "asks the gate nothing after a passing subscription to other events" do
    general?
    asked = []
    TracePoint.new(:call) { asked << _1.method_id }.enable do
      [/sql/, "sql.active_record"].each { ActiveSupport::Notifications.subscribed(proc {}, _1) { store.read("key") } }
      store.read("key")
    end
    expect(asked).to include(:read).and(satisfy { !_1.include?(:verdict) })
  end

  it "looks for overrides again only after a change to code" do
    general?
    asked = []
    TracePoint.new(:call) { asked << _1.method_id }.enable do
      ActiveSupport::Notifications.subscribed(proc {}) { store.read("key") }
      (store.namespace = "tenant") && store.read("key")
    end
    expect(asked).to include(:verdict).and(satisfy { !_1.include?(:customizing) })
  end

  it "reports the write of a fetch whose block subscribes" do
    keys = []
    store.fetch("key") do
      ActiveSupport::Notifications.subscribe("cache_write.active_support") { keys << _1.payload[:key] }
      1
    end
    expect(keys).to eq(["key"])
  end

  it "follows a new notifier" do
    general?
    ActiveSupport::Notifications.notifier = ActiveSupport::Notifications::Fanout.new.tap { _1.subscribe { nil } }
    expect(general?).to be(true)
  end

  it "follows a stub of Notifications.instrument" do
    general?
    allow(ActiveSupport::Notifications).to receive(:instrument).and_call_original
    store.read("key")
    expect(ActiveSupport::Notifications).to have_received(:instrument).with("cache_read.active_support", anything)
  end

  it "follows a module prepended to Notifications, and a method that it gains later" do
    expect(run_ruby(<<~RUBY)).to eq("[0, 1]")
      store = new_store.tap { _1.read("key") }
      ActiveSupport::Notifications.singleton_class.prepend(patch = Module.new)
      seen = []
      before = store.read("key") || store.stats[:general_calls]
      patch.define_method(:instrument) { |name, *rest, &block| (seen << name) && super(name, *rest, &block) }
      p [before, store.read("key") || seen.size]
    RUBY
  end

  describe "a logger" do
    let(:log) { StringIO.new }

    after { ActiveSupport::Cache::Store.logger = nil }

    it "is used once set, on the class or on a store" do
      # Until Rails 8.2, all stores share one logger.
      setter = ActiveSupport.version < Gem::Version.new("8.2.0.a") ? ActiveSupport::Cache::NullStore.new : store
      [ActiveSupport::Cache::Store, setter].each_with_index do |owner, key|
        expect(general?).to be(false)
        owner.logger = Logger.new(log)
        store.read(key)
        owner.logger = nil
      end
      expect(log.string.scan(/Cache read: (\w+)/).flatten).to eq(%w[0 1])
    end

    it "is quiet under mute and silence!" do
      store.logger = Logger.new(log)
      store.mute { store.read("muted") }
      store.read("heard")
      store.silence!.read("silenced")
      expect(log.string.scan(/Cache read: (\w+)/).flatten).to eq(["heard"])
    end
  end

  describe "overrides" do
    def subclass(&) = Class.new(ActiveSupport::Cache::FastCacheStore, &)

    it "leaves a subclass that overrides nothing on the fast path" do
      plain = subclass { def extra = 1 }.new
      expect(took_general_path? { plain.write("key", 1) }).to be(false)
    end

    it "honours a public method" do
      doubling = subclass { def write(name, value, options = nil) = super(name, value * 2, options) }.new
      doubling.fetch("a") { 1 }
      doubling.increment("b", 5)
      expect(doubling.read_multi("a", "b")).to eq("a" => 2, "b" => 10)
    end

    it "shows a public method and a hook only the options that MemoryStore would" do
      seen = []
      watching = subclass do
        %i[write exist?].each { |name| define_method(name) { |*all| (seen << all.last) && super(*all) } }
        %i[read_entry write_entry delete_entry].each do |name|
          define_method(name) { |*all, **options| (seen << options) && super(*all, **options) }
        end
      end.new(instrument: :misses, single_flight: true)
      ActiveSupport::Notifications.subscribed(proc {}) do
        2.times { [watching.increment("n"), watching.fetch("k") { 1 }, watching.read_multi("k")] }
      end
      expect(seen.grep(Hash).flat_map(&:keys).uniq - watching.options.keys).to eq([:event])
    end

    it "honours key hooks" do
      %i[normalize_key expanded_key namespace_key].each do |hook|
        folding = subclass { define_method(hook) { |*arguments| super(*arguments).downcase } }.new
        folding.write(:KEY, 1)
        expect(folding.read(:key)).to eq(1)
      end
    end

    it "honours entry hooks in every operation" do
      deleted = []
      watching = subclass do
        define_method(:delete_entry) do |key, **options|
          super(key, **options) && (deleted << key)
        end
      end.new
      watching.write_multi({ "a" => 1, "b" => 2, "c" => 3 })
      watching.write("d", 4, expires_in: 0)
      watching.delete("a")
      watching.delete_multi(["b"])
      watching.delete_matched(/c/)
      watching.cleanup
      expect(deleted).to eq(%w[a b c d])
    end

    it "honours serialize_entry and deserialize_entry" do
      reversing = subclass do
        def serialize_entry(...) = super.reverse
        def deserialize_entry(payload, **) = super(payload.reverse)
      end.new(compress: true)
      reversing.write("key", ["x" * 5000], version: 1)
      expect([reversing.read("key"), reversing.read("key", version: 2)]).to eq([["x" * 5000], nil])
      expect(reversing.stats[:bytes]).to be < 500
    end

    constant_key = Module.new { def normalize_key(*) = "same" }
    {
      "a singleton method" => ->(store) { store.define_singleton_method(:normalize_key) { |*| "same" } },
      "extend" => ->(store) { store.extend(constant_key) },
      "a prepend on the instance" => ->(store) { store.singleton_class.prepend(constant_key) },
      "a prepend on the class" => ->(store) { store.class.prepend(constant_key) },
      "a reopened class" => ->(store) { store.class.define_method(:normalize_key) { |*| "same" } }
    }.each do |way, patch|
      it "honours #{way} after the store was used" do
        patched = subclass.new
        patched.write("same", 1)
        patch.call(patched)
        expect(patched.read("other")).to eq(1)
      end
    end

    { "prepended" => ->(store, patch) { store.class.prepend(patch) }, "extended" => :extend.to_proc }.each do |way, add|
      it "honours a method added to a module that was already #{way}" do
        patched = subclass.new
        add.call(patched, patch = Module.new)
        patched.write("same", 1)
        patch.define_method(:normalize_key) { |*| "same" }
        expect(patched.read("other")).to eq(1)
      end
    end

    it "reads what an override coded, once the override is gone" do
      patched = subclass { def serialize_entry(...) = super.dup }.new
      patched.write("key", [1])
      patched.class.remove_method(:serialize_entry)
      expect([patched.read_multi("key"), patched.stats[:general_calls]]).to eq([{ "key" => [1] }, 1])
    end

    { "TrueClass" => "true", "NilClass" => "nil", "Hash" => "{ a: 1 }", "Float" => "1.5" }.each do |name, part|
      it "honours a cache_key that #{name} gains" do
        patch = "class #{name}; def cache_key = 'same'; end"
        expect(run_ruby("store = new_store; store.write('same/1', 1); #{patch}; p store.read([#{part}, 1])")).to eq("1")
      end
    end

    it "honours an Object#cache_key that is there before the store is used" do
      script = "class Object; def cache_key = 'same'; end; s = new_store; s.write(:a, 1); p s.read(:b)"
      expect(run_ruby(script)).to eq("1")
    end

    {
      "Store" => 'ActiveSupport::Cache::Store.prepend(Module.new { def read(*) = super("same") })',
      "Array" => 'class Array; def cache_key = "same"; end',
      "Symbol" => "class Symbol; def to_param = 'same'; end"
    }.each do |name, patch|
      it "honours a patch to #{name}" do
        expect(run_ruby("store = new_store; store.write('same', 1); #{patch}; p store.read([:other])")).to eq("1")
      end
    end
  end

  describe "the live options" do
    on_both_paths do
      it "take effect at once" do
        store.write("key", 1)
        store.options[:namespace] = +"a"
        store.write("key", 2)
        store.options[:namespace] << "b"
        store.write("key", 3)
        store.namespace = "c"
        store.options.merge!(expires_in: 0)
        store.write("key", 4)
        store.options.delete(:namespace)
        expect(store.read_multi("key", "a:key", "ab:key", "c:key").values).to eq([1, 2, 3])
      end

      it "are those from before a fetch's block" do
        store.namespace = "before"
        store.fetch("key") { store.namespace = "after" }
        expect(store.read("key", namespace: "before")).to eq("after")
      end
    end
  end
end
