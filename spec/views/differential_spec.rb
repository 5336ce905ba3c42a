# frozen_string_literal: true

require_relative "context"

module ViewParts
  # As PostgreSQL gives a timestamp.
  A_TIME = "Time.at(1.5, in: 7200)"
  NAMES = ["item", "items", "items[1]", "[items[0], 'é', :side, 3]", "[[item], nil, true]", "Item.all",
           "[Item.all, item]", "Item.where(id: item.id)",
           "'text'", ":symbol", "7", "[]", "[item]", "{ a: 1 }.to_a", "Item.new", "label",
           "UnversionedItem.first", "RenamedItem.first", "ReversionedItem.first", "CoarseItem.first", "nil",
           "Item.select(:id, :updated_at).first", "Item.first.tap { |it| it.updated_at = '2020-01-01 10:00' }",
           "Item.first.tap { |it| def it.cache_key = 'single' }", "Item.first.tap(&:updated_at)", "'k' * 300",
           *%w[Item CoarseItem ShiftedItem].map { "#{_1}.instantiate('id' => 1, 'updated_at' => #{A_TIME})" }].freeze
  OPTIONS = ["", "", "", ", skip_digest: true", ", expires_in: 1.hour", ", version: 2", ", namespace: 'n'",
             ", expires_at: Time.now + 60"].freeze
  LISTS = ["items", "Item.all", "items + items.reverse", "[1, '1', :a]", "[Item.new(name: 1), Item.new(name: 2)]", "[]",
           "UnversionedItem.all", "[label, item]"].freeze
  CACHED = ["true", "true", "->(it) { [it, 'x'] }", "->(it) { it.to_s.size }", "false"].freeze
  CONTROLLERS = [proc {}, proc {}, proc { fragment_cache_key "v1" }, proc { fragment_cache_key { Item.first } },
                 proc { view_cache_dependency { "theme" } },
                 proc { helper { define_method(:cache_fragment_name) { |name, **all| ["h", super(name, **all)] } } },
                 proc { define_method(:combined_fragment_cache_key) { |key| super(key) << "c" } }].freeze
end

RSpec.describe "views: true, beside Rails' own way", :views do
  include_context "with views"

  def pick(list) = list.sample(random: @random)

  def erb(depth = 0)
    Array.new(@random.rand(1..3)) do
      inside = "<b>é<%= tick %><%= item.name %></b>#{erb(depth + 1) if depth < 2 && @random.rand < 0.5}"
      call = pick(["cache", "cache", "cache_if true,", "cache_if false,", "cache_unless false,", nil])
      next "<% #{call} (#{pick(ViewParts::NAMES)})#{pick(ViewParts::OPTIONS)} do %>#{inside}<% end %>" if call

      "<%= render partial: 'pages/item', collection: #{pick(ViewParts::LISTS)}, cached: #{pick(ViewParts::CACHED)} %>"
    end.join
  end

  def jbuilder
    calls = Array.new(3) { "json.cache!((#{pick(ViewParts::NAMES)})#{pick(ViewParts::OPTIONS)})" }
    calls.map.with_index { |call, index| "json.n#{index} { #{call} { json.tick tick } }" }.join("\n")
  end

  def entries(cache)
    cache.usage(limit: 1000)[:largest].map { _1[:key] }.sort.to_h do |key|
      [key, cache.send(:read_entry, key).then { [_1.value, _1.value.class, _1.version, _1.expires_at] }]
    end
  end

  def outcome(controller, source, kind)
    html = render(controller, source, kind:, item: Item.first, items: Item.all.to_a, label: Label.first)
    cache = controller.cache_store
    [html, html.encoding, html.html_safe?, entries(cache), cache.stats.slice(:hits, :misses)]
  end

  Integer(ENV.fetch("SEEDS", 120)).times do |seed|
    it "gives the same pages and entries for seed #{seed}" do
      @random = Random.new(seed)
      freeze_time
      Label.create!(name: "label")
      stub_const("ENV", ENV.to_h.merge("RAILS_CACHE_ID" => "id")) if seed % 5 == 1
      settings = pick([{}, {}, { namespace: "app" }, { shared: true }])
      body = pick(ViewParts::CONTROLLERS)
      controllers = [true, false].map do |views|
        controller_for(new_store(**settings, views:, shared: settings[:shared] && "#{path}#{views}"), &body)
      end
      source, kind = seed % 4 == 3 ? [jbuilder, "json.jbuilder"] : [erb, "html.erb"]
      4.times do |round|
        advance(1) && pick(items).update!(name: "changed") if round == 2
        ours, theirs = controllers.map { outcome(_1, source, kind) }
        expect(ours).to eq(theirs), -> { "#{source}\n#{ours.inspect}\n#{theirs.inspect}" }
      end
    end
  end
end
