# frozen_string_literal: true

RSpec.describe "explain" do
  let(:store) { new_store }

  def here(offset = 0) = "#{__FILE__}:#{caller_locations(1, 1).first.lineno + offset}"

  it "is empty while ordinary calls are fast" do
    ActiveSupport::Notifications.subscribe("sql.active_record") { nil }
    expect(store.explain).to eq([])
  end

  it "names each subscriber once, with its events and the remedy" do
    ActiveSupport::Notifications.subscribe(/cache_(read|delete)\./) { nil }
    listener = Class.new { %i[start finish].each { define_method(_1) { |*| nil } } }
    ActiveSupport::Notifications.subscribe("cache_write.active_support", listener.new)
    expect(store.explain).to match([include(here(-3), "cache_read, cache_delete,", "instrument: :misses"),
                                    include(here(-3), "cache_write,")])
    expect([:misses, false].map { new_store(instrument: _1).explain }).to eq([[], []])
  end

  it "names an override, whatever instrument says" do
    store = new_store(instrument: false)
    store.define_singleton_method(:normalize_key) { |*| "same" }
    expect(store.explain).to match([include("normalize_key", here(-1), "remove it")])
  end

  it "names where the logger was set" do
    ActiveSupport::Cache::Store.logger = Logger.new(nil)
    expect(store.explain).to match([include("logger", here(-1), "set it to nil")])
  ensure
    ActiveSupport::Cache::Store.logger = nil
  end

  it "names a coder, or the place of a store whose serializer has none" do
    coder = Module.new { %i[dump load].each { |name| define_singleton_method(name) { _1 } } }
    expect(new_store(coder:).explain).to match([include("coder", here(-1))])
    expect(store.class.new(serializer: :marshal_7_1).explain).to match([include("serializer", here)])
  end

  it "names a store whose own options only Rails can read" do
    expect(store.class.new(expires_at: 1.hour.from_now).explain).to match([include("expires_at", here)])
  end

  it "names the first call that only Rails can read, for as long as general_calls counts it" do
    2.times { store.read(["é".encode("ISO-8859-1")]) }
    expect([store.stats[:general_calls], store.explain]).to match([2, [include(here(-1), "only Rails can read")]])
    expect(store.reset_stats.explain).to eq([])
  end

  it "names a tracer's wrapper and a patch to a key's class" do
    expect(run_ruby(<<~RUBY, prelude: Subprocess::STORE.tr("\n", ";")).lines)
      ActiveSupport::Cache::Store.prepend(Tracer = Module.new { def fetch(*) = super })
      class Symbol; def cache_key = name; end
      puts new_store.explain
    RUBY
      .to match([include("Tracer#fetch at -e:2", "instrument: :misses"), include("Symbol#cache_key at -e:3")])
  end
end
