# frozen_string_literal: true

require_relative "context"

RSpec.describe "views: true", :views do
  include_context "with views"

  let(:controller) { controller_for(store) }
  let(:loop_page) { "<% items.each do |item| %><% cache item do %><%= item.name %><%= tick %><% end %><% end %>" }
  let(:list_page) { "<%= render partial: 'pages/item', collection: items, cached: true %>" }
  let(:json_page) { "json.array!(items) { |item| json.cache!(item) { json.tick tick } }" }

  def pages(using = controller)
    [render(using, loop_page, items:), render(using, list_page, items:),
     render(using, json_page, items:, kind: "json.jbuilder")]
  end

  it "serves hits without Rails' keys, its events or a connection" do
    first = pages
    slow = %i[cache_version can_use_fast_cache_version? read_fragment instrument_fragment_cache cache_fragment_name]
    expect(calls_to(*slow) { expect(pages).to eq(first) }).to eq(0)
    expect([first.first, store.stats.values_at(:hits, :general_calls)]).to eq(["&lt;a&gt;1é2c3", [9, 0]])
  end

  it "leaves another store, and one without the option, to Rails" do
    [new_store, ActiveSupport::Cache::MemoryStore.new].each do |other|
      store
      expect(calls_to(:instrument_fragment_cache) { pages(controller_for(other)) }).to eq(12)
    end
  end

  it "sees a changed record and a changed template" do
    pages
    advance(1) && items[1].update!(name: "new")
    expect([render(controller, loop_page, items:), render(controller, "#{loop_page}.", items:)])
      .to eq(["&lt;a&gt;1new10c3", "&lt;a&gt;11new12c13."])
  end

  it "makes Rails' version of any Time that a database gives, in whatever form the app has chosen" do
    random = Random.new(RSpec.configuration.seed)
    times = Array.new(200) { Time.at(random.rand((-2**36)..(2**38)), random.rand(10**random.rand(1..6)), :usec) }
    records = -> { times.each_with_index.map { Item.instantiate("id" => _2, "updated_at" => _1) } }
    expect_hits = lambda do
      records.call.each { store.write(["views", _1], "hit") }
      page = "<% items.each do |item| %><% cache item, skip_digest: true do %>miss<% end %><% end %>"
      expect(render(controller, page, items: records.call)).to eq("hit" * 200)
    end
    expect_hits.call
    stub_const("Time::DATE_FORMATS", Time::DATE_FORMATS.merge(usec: "%s%6N"))
    expect_hits.call
  end

  it "gives a store without the option Rails' own key and version of a record, with no connection" do
    kinds = [Item, UnversionedItem, RenamedItem, ReversionedItem, ShiftedItem, CoarseItem]
    records = [*kinds.map(&:last), Item.new, Item.last.tap { _1.updated_at = "2020-01-01" }, Label.create!]
    cache = new_store
    found = records.map do |record|
      cache.write([record, :name], "hit")
      key = "#{record.cache_key}/name"
      [cache.read(key, version: record.cache_version.to_s), cache.read(key, version: "other"), cache.delete(key)]
    end
    expect(found).to all(eq(["hit", nil, true]))
    expect(calls_to(:cache_version) { cache.fetch([items.first, :name]) { 1 } }).to eq(0)
  end

  it "raises as Rails does for a record that was loaded without its timestamp" do
    expect { render(controller, loop_page, items: Item.select(:id, :name)) }.to raise_error(/missing.*updated_at/)
  end

  it "sees a model's new method on the next request" do
    stub_const("Reloaded", Class.new(ActiveRecord::Base) { self.table_name = "items" })
    ask = -> { render(controller, loop_page, items: [Reloaded.last]) }
    first = ask.call
    Reloaded.define_method(:cache_key) { "other" }
    expect([first, ask.call, ask.call, store.explain]).to match(["c1", "c2", "c2", include(/Reloaded#cache_key at/)])
    Reloaded.remove_method(:cache_key)
    expect([ask.call, store.explain.grep(/Reloaded/)]).to eq(["c1", []])
  end

  it "gives a subscriber the events that it gets from Rails" do
    heard = [store, new_store].map do |cache|
      using = controller_for(cache).tap { pages(_1) }
      seen = []
      listen = ->(name, *, payload) { seen << [name, payload.except(:views)] }
      [/fragment/, /\Acache_/].each { ActiveSupport::Notifications.subscribed(listen, _1) { pages(using) } }
      seen
    end
    expect([heard.first, heard.first.size]).to eq([heard.last, 13])
  end

  it "leaves out the events of hits with instrument: :misses, and gives Rails' own for misses" do
    heard = [new_store(views: true, instrument: :misses), new_store].map do |cache|
      using = controller_for(cache)
      Array.new(2) do
        seen = []
        listen = ->(name, *, payload) { seen << [name, payload] }
        ActiveSupport::Notifications.subscribed(listen, /fragment/) { pages(using) }
        seen
      end
    end
    expect([heard.first, heard.last.map(&:size)]).to eq([[heard.last.first, []], [12, 6]])
  end

  it "names a subscriber to fragments, unless hits are quiet" do
    ActiveSupport::Notifications.subscribe("read_fragment.action_controller") { nil }
    expect(store.explain).to include(/subscriber at #{__FILE__}:#{__LINE__ - 1} hears read_fragment/)
    expect(new_store(views: true, instrument: :misses).explain).not_to include(/hears/)
  end

  it "looks no method up again until one changes" do
    render(controller, loop_page, items:)
    again = -> { controller.render("pages/show", locals: { items: }) }
    expect([again.call, calls_to(:method?) { again.call }]).to eq(["&lt;a&gt;1é2c3", 0])
  end

  it "logs fragments when asked to, and says what that costs" do
    ActionController::Base.logger = Logger.new(log = StringIO.new)
    ActionController::Base.enable_fragment_cache_logging = true
    pages
    expect([log.string.scan("Read fragment").size, store.explain]).to match([6, include(/hears read_fragment/)])
  ensure
    ActionController::Base.enable_fragment_cache_logging = false
  end

  it "gives a subscriber to structured events its own", if: ActiveSupport.respond_to?(:event_reporter) do
    pages
    subscriber = Struct.new(:seen) { def emit(event) = seen << event[:name] }.new([])
    ActiveSupport.event_reporter.subscribe(subscriber)
    pages
    expect(subscriber.seen.count("action_controller.fragment_cache")).to eq(6)
  ensure
    ActiveSupport.event_reporter.unsubscribe(subscriber.class)
  end

  it "tells the log of a partial whether it hit" do
    templates["pages/_one.html.erb"] = "<% cache items[0] do %>x<% end %>"
    hits = []
    ActiveSupport::Notifications.subscribe("render_partial.action_view") { hits << _1.payload[:cache_hit] }
    2.times { render(controller, "<%= render 'pages/one', items: %>", items:) }
    expect(hits).to eq(%i[miss hit])
  end

  it "honours an override of how a fragment is read" do
    using = controller_for(store) { def read_fragment(*) = "mine" }
    expect(render(using, loop_page, items:)).to eq("mine" * 3)
  end

  it "takes Rails' own way, and says so, where Rails' method is not the one that was checked" do
    expect(run_ruby(<<~RUBY)).to match(/\A\["\S+CacheHelper#fragment_for at .* upgrade fast_cache[^"]*"\]\z/)
      %w[action_controller action_view].each { require _1 }
      ActionView::Base
      ActionView::Helpers::CacheHelper.module_eval { def fragment_for(*) = "newer" }
      p new_store(views: true).explain
    RUBY
  end

  context "in front of Redis" do
    include_context "with Redis"

    it "reads a collection in one round trip, and shares entries with Rails' own store" do
      theirs = pages(controller_for(peer))
      using = controller_for(listening(remote_store(views: true)))
      expect(redis_reads { render(using, list_page, items:) }).to eq(1)
      expect([pages(using), redis_reads { pages(using) }]).to eq([theirs, 0])
    end
  end
end
