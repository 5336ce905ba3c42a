# frozen_string_literal: true

require_relative "context"

RSpec.describe "What a fragment is built from", :views do
  include_context "with views"
  include_context "with Redis"

  # Each page shows, for each item, when it was rendered and what +during+ gave meanwhile.
  pages = {
    "cache" => ["html.erb", "<% items.each do |item| %><% cache item do %><%= part(item) %><% end %><% end %>"],
    "a collection" => ["html.erb", "<%= render partial: 'pages/part', collection: items, as: :item, cached: true %>"],
    "jbuilder" => ["json.jbuilder", "json.array!(items) { |item| json.cache!(item) { json.part part(item) } }"],
    "a jbuilder collection" => ["json.jbuilder", "json.array! items, partial: 'pages/part', as: :item, cached: true"]
  }
  stores = { "a table" => -> { new_store(**_1) }, "Redis" => -> { listening(remote_store(**_1)) } }

  let(:controller) do
    example = self
    controller_for(store) { helper { define_method(:part) { |item| "[#{tick}:#{example.during.call(item)}]" } } }
  end

  attr_accessor :during

  before do
    templates["pages/_part.html.erb"] = "<%= part(item) %>"
    templates["pages/_part.json.jbuilder"] = "json.part part(item)"
  end

  def parts(kind, source) = render(controller, source, kind:, items:).scan(/\[(\d+:\w*)\]/).flatten
  def price(item) = store.fetch(["price", item.id], tags: item) { "p" }

  stores.to_a.product([false, true]) do |(store_name, open), views|
    context "in #{store_name}, with views: #{views}" do
      let(:store) { instance_exec({ views: }, &open) }

      on_both_paths do
        pages.each do |name, page|
          it "gives #{name} the tags of its own entries, and no others" do
            self.during = method(:price)
            expect([parts(*page), parts(*page), store.delete_tagged(items[1]), parts(*page)])
              .to eq([%w[1:p 2:p 3:p], %w[1:p 2:p 3:p], nil, %w[1:p 4:p 3:p]])
          end

          it "invalidates #{name} by a tag that is deleted while it renders" do
            self.during = ->(item) { price(item).tap { store.delete_tagged(item) if item == items[1] } }
            expect([parts(*page), parts(*page)]).to eq([%w[1:p 2:p 3:p], %w[1:p 4:p 3:p]])
          end

          it "does not keep #{name} if it used a stale value" do
            window = { expires_in: 60, stale_if_error: 600 }
            store.write("rate", "stale", window) && advance(61)
            self.during = ->(item) { store.fetch("rate", window) { raise IOError } if item == items[1] }
            expect([parts(*page), parts(*page)]).to eq([%w[1: 2:stale 3:], %w[1: 4:stale 3:]])
          end
        end

        it "passes tags to the page round a list, whether the list was a hit or a miss" do
          self.during = method(:price)
          list = pages["a collection"].last
          both = -> { %w[a b].map { parts("html.erb", "<% cache '#{_1}' do %>#{list}<% end %>") } }
          expect([both.call, store.delete_tagged(items[0]), both.call])
            .to eq([[%w[1:p 2:p 3:p]] * 2, nil, [%w[4:p 2:p 3:p]] * 2])
        end

        { "html.erb" => "<% cache 'f', tags: 't' do %><%= part(0) %><% end %>",
          "json.jbuilder" => "json.cache!('f', tags: 't') { json.part part(0) }" }.each do |page|
          it "takes the versions of the tags of #{page.first} before it renders" do
            deletions = ["t"]
            self.during = ->(_) { store.delete_tagged(*deletions.pop) }
            expect(Array.new(3) { parts(*page) }).to eq([["1:"], ["2:"], ["2:"]])
          end
        end
      end
    end
  end

  context "when a name is made anew for the write" do
    let(:store) { new_store }

    it "pairs it with its read by its key" do
      using = controller_for(store) { fragment_cache_key { Class.new { def cache_key = "own" }.new } }
      page = "<% cache 'f' do %><%= tick %><% Rails.cache.write('k', 1, tags: 't') %><% end %>"
      expect([render(using, page), render(using, page), store.delete_tagged("t"), render(using, page)])
        .to eq(["1", "1", nil, "2"])
    end
  end

  it "keeps nothing of a fragment that raised, once its request is over" do
    self.during = ->(_) { raise IOError }
    count = -> { Thread.current[:fast_cache_fragments].to_a.size }
    before = count.call
    inside = ActiveSupport::Executor.wrap do
      expect { parts(*pages["cache"]) }.to raise_error(ActionView::Template::Error)
      count.call
    end
    expect([inside, count.call]).to eq([before + 1, before])
  end
end
