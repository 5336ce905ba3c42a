# frozen_string_literal: true

require_relative "../../examples/shop_server"

RSpec.describe "The example app with Sentry", :example_app do
  # The change in the store's figures over a second visit to each page, and what it says of them.
  def second_visits(instrument)
    ShopServer.run(env: { "SENTRY" => "1", "CACHE_INSTRUMENT" => instrument }) do |server|
      visit = -> { %w[/products/catalog /products].map { server.get(_1) } }
      first = visit.call
      before = server.stats
      expect(visit.call).to eq(first)
      after = server.stats
      [%i[hits misses general_calls].map { after[_1] - before[_1] }, after[:explain], before[:general_calls]]
    end
  end

  it "serves its cached fragments from the fast path with instrument: :misses" do
    expect(second_visits("misses")).to eq([[400, 0, 0], [], 0])
  end

  it "runs Rails' code for them by default, and names Sentry's subscriber" do
    expect(second_visits(nil)).to match([[400, 0, 201], [%r{sentry/rails/breadcrumb/active_support_logger.rb:\d+}],
                                         be > 400])
  end
end
