# frozen_string_literal: true

# Renders templates from text, each as a new request.
RSpec.shared_context "with views" do
  before(:all) { require_relative "app" }

  let(:templates) { { "pages/_item.html.erb" => "<li><%= item.try(:name) || item %> <%= tick %></li>" } }
  let(:store) { new_store(views: true) }
  let!(:items) { %w[<a> é c].map { Item.create!(name: _1) }.map { Item.find(_1.id) } }

  before do
    ActionController::Base.logger = Logger.new(nil, level: :info)
    subscribers = %w[LogSubscriber StructuredEventSubscriber].filter_map { "ActionController::#{_1}".safe_constantize }
    subscribers.select { _1 < ActiveSupport::Subscriber }.each { _1.attach_to(:action_controller) }
  end

  after { [Item, Label].each(&:delete_all) }

  # +tick+ counts the blocks that have run, so a fragment shows when it was rendered.
  def controller_for(cache, &body)
    ticks = 0
    Class.new(ActionController::Base) do
      define_singleton_method(:name) { "PagesController" }
      self.cache_store = cache
      helper { define_method(:tick) { ticks += 1 } }
      class_eval(&body) if body
    end
  end

  def render(controller, source, kind: "html.erb", **locals)
    stub_const("Rails", Struct.new(:cache, :logger).new(controller.cache_store))
    ActionView::PartialRenderer.collection_cache = controller.cache_store
    ActionView::LookupContext::DetailsKey.clear
    controller.view_paths = [ActionView::FixtureResolver.new(templates.merge("pages/show.#{kind}" => source))]
    controller.render("pages/show", formats: [kind[/\w+/].to_sym], locals:)
  end

  def calls_to(*names, &)
    count = 0
    TracePoint.new(:call) { count += 1 if names.include?(_1.method_id) }.enable(&)
    count
  end
end
