# frozen_string_literal: true

require_relative "remotes"

RSpec.describe "A page of records, with views: true", :views do
  include_context "with views"

  let(:store) { page_store }
  let(:loop_page) { "<% items.each do |item| %><% cache item do %><%= item.id %>,<% end %><% end %>" }
  let(:ids) { Item.ids.map { "#{_1}," }.join }

  before { Item.insert_all(Array.new(197) { { name: "n", updated_at: Time.now + _1 } }) }

  def request(&) = Class.new(ActiveSupport::Executor).wrap(&)

  def show(cache, page = loop_page, items: Item.all, **)
    request { cache.with_local_cache { render(controller_for(cache), page, items: items.clone, **) } }
  end

  # The round trips when nobody has the page, when only the remote has, and later when the host has too.
  def trips_for(page, **)
    results = []
    counts = [store, other = page_store, other].map { |cache| trips { results << show(cache, page, **) } }
    expect(results.uniq.size).to eq(1)
    counts
  end

  PageRemotes.each_in(self) do |name|
    it "takes 8 round trips when cold, 4 without copies, and 1 with them" do
      expect([trips_for(loop_page), show(store)]).to match([[be <= 8, be_between(1, 4), be <= 1], ids])
    end

    it "takes as few inside a transaction of another database" do
      expect(Item.transaction { trips_for(loop_page) }).to match([be <= 8, be <= 4, be <= 1])
    end

    it "takes as few for a collection" do
      expect(trips_for("<%= render partial: 'pages/item', collection: items.to_a, cached: true %>"))
        .to match([be <= 8, be <= 4, be <= 1])
    end

    it "takes 4 for what Rails' own store has written" do
      plain = new_store(**remote).then { closing(_1) }
      show(plain)
      expect([store && trips { show(store) }, store.stats[:misses]]).to match([be <= 4, 0])
    end

    it "renders again, in a few round trips, the records that have changed" do
      2.times { show(store) }
      Item.where("id % 4 = 0").update_all(updated_at: Time.now + 999)
      count = trips { expect(show(store, loop_page)).to eq(ids) }
      # memcached takes one to announce each generation.
      expect([count, store.stats[:misses]]).to match([be <= (name == "memcached" ? 15 : 8), 250])
    end

    it "renders again, in a few round trips, what has expired" do
      page = loop_page.sub("cache item", "cache item, expires_in: 60")
      show(store, page)
      advance(61)
      expect([trips { show(store, page) }, store.stats[:misses]]).to match([be <= 8, 400])
    end

    next if name == "Redis"

    it "serves copies for max_local_age, at one round trip a request" do
      2.times { show(store) }
      counts = [25, 25, 12].map { |seconds| pass_uptime(seconds).then { trips { show(store) } } }
      expect(counts).to match([1, 1, be > 1])
    end
  end

  PageRemotes.each_in(self, "Redis") do
    { "an Array key" => "<% items.each do |item| %><% cache [:en, item, 'row'] do %><%= item.id %><% end %><% end %>",
      "the app's own fetch" => "<%= items.map { |item| Rails.cache.fetch([item, :even]) { item.id.even? } } %>",
      "another order" => "<% items.sort_by { -_1.id }.each do |item| %><% cache item do %>x<% end %><% end %>",
      "a partial" => "<% items.each do |item| %><%= render 'pages/row', item: %><% end %>" }.each do |name, page|
      it "batches #{name}" do
        templates["pages/_row.html.erb"] = "<% cache item do %><%= item.id %><% end %>"
        expect(trips_for(page)).to match([be <= 8, be <= 4, be <= 1])
      end
    end

    it "writes a fragment without Active Record's slow way to a version" do
      item = Item.last
      miss = -> { store.read([:views, "page", item]) || store.write([:views, ["page", item]], "new") }
      expect([calls_to(:can_use_fast_cache_version?, &miss), miss.call]).to eq([0, "new"])
    end

    it "writes each kind of record as Rails' own store does, byte for byte" do
      records = [Item, UnversionedItem, RenamedItem, ReversionedItem, ShiftedItem, CoarseItem].map(&:last)
      records << Item.new << Item.first(2).tap { |list| list.define_singleton_method(:cache_version) { "own" } }
      written = [store, ActiveSupport::Cache::RedisCacheStore.new(**remote)].map do |cache|
        records.flat_map { [_1, [_1, :name]] }.map do |name|
          server.call("FLUSHALL") && cache.write(name, 1)
          server.call("KEYS", "*").index_with { server.call("GET", _1) }
        end
      end
      expect(written.first).to eq(written.last).and(all(be_one))
    end

    it "batches jbuilder's keys, and those of records without versions" do
      json = trips_for("json.array!(items) { |item| json.cache!(item) { json.id item.id } }", kind: "json.jbuilder")
      expect([json, trips_for(loop_page, items: UnversionedItem.all)]).to all(match([be <= 8, be <= 4, be <= 1]))
    end

    it "batches the records of eager_load, and of a hierarchy" do
      stub_const("Part", Class.new(ActiveRecord::Base) { self.table_name = "items" })
      Part.inheritance_column = "name"
      %w[Bolt Nut].each { stub_const(_1, Class.new(Part)) }
      Item.update_all("name = CASE id % 2 WHEN 0 THEN 'Bolt' ELSE 'Nut' END")
      Part.belongs_to :label, foreign_key: :id
      counts = [Part.all, Part.eager_load(:label)].map do |parts|
        show(store, items: parts)
        page_store.then { |cache| trips { show(cache, items: parts) } }
      end
      expect(counts).to all(be <= 4)
    end

    it "batches while a subscriber listens, and gives it the same events and counts" do
      heard = [store, closing(new_store(**remote, namespace: "other"))].map do |cache|
        seen = events { 2.times { show(cache) } }.map { |name, payload| [name, payload[:hit]] }
        [seen, cache.stats.values_at(:hits, :misses, :writes)]
      end
      other = page_store
      expect([heard.first, trips { events { show(other) } }]).to match([heard.last, be <= 4])
    end

    it "asks for a few more of many records, runs none of their code, and keeps none alive" do
      Item.insert_all(Array.new(9800) { { name: "n", updated_at: Time.now } })
      stub_const("Own", Class.new(ActiveRecord::Base) { self.table_name = "items" })
      named = []
      Own.define_method(:cache_key) { super().tap { named << id } }
      store
      before = server.call("INFO", "stats")[/keyspace_misses:(\d+)/, 1].to_i
      Thread.new { request { Own.all.to_a[5000].then { |own| store.read(own) } } }.join
      asked = (server.call("INFO", "stats")[/keyspace_misses:(\d+)/, 1].to_i - before) / 2 # Each is also a PTTL's.
      GC.start
      expect([asked, named.uniq.size, ObjectSpace.each_object(Own).count]).to match([be_between(2, 16), 1, be < 100])
    end

    it "is not upset by records that have no usual key" do
      found = request do
        Class.new(ActiveRecord::Base) { self.table_name = "items" }.all.load
        Item.connection.select_all("SELECT id, 'none' AS type FROM items").then { Item._load_from_sql(_1) }
        store.fetch([items.first, :name]) { "name" }
      end
      expect(found).to eq("name")
    end

    it "does not serve a guess once this process has changed its key" do
      found = request do
        first, second = Item.all.to_a
        store.read([first, :name])
        Thread.new { store.write([second, :name], "new") }.join
        store.read([second, :name])
      end
      expect(found).to eq("new")
    end
  end
end
