# frozen_string_literal: true

require_relative "../../examples/shop_server"

RSpec.describe "The example app with REDIS_URL, under two preloaded Puma workers", :example_app do
  include_context "with Redis"

  it "shows each worker what the other wrote, and shares rate limits" do
    ShopServer.run(env: { "REDIS_URL" => server.url }, workers: 2) do |app|
      # A kept-alive connection stays with its worker.
      stats_of = ->(http) { JSON.parse(http.get("/stats").body) }
      workers = {}
      eventually do
        http = Net::HTTP.start("127.0.0.1", app.port, nil)
        (workers[stats_of.call(http)["pid"]] ||= http).then { http.finish unless _1.equal?(http) }
        workers.size == 2
      end
      read = ->(http) { JSON.parse(http.get("/notes/1").body)["text"] }
      workers.each_value { |http| eventually { read.call(http) && stats_of.call(http)["local_hits"].positive? } }

      app.request("PUT", "/notes/1?text=new")
      eventually(1.5) { workers.values.map(&read) == %w[new new] }
      codes = workers.values.cycle(2).map { _1.post("/logins", "").code }
      expect([codes, server.listeners.size]).to eq([%w[200 200 200 429], 2])
    end
  end

  it "throttles with Rack::Attack, and resets it" do
    ShopServer.run(env: { "REDIS_URL" => server.url }, workers: 2) do |app|
      codes = Array.new(3) { app.request("GET", "/search").code }
      app.request("DELETE", "/throttles")
      expect([*codes, app.request("GET", "/search").code]).to eq(%w[200 200 429 200])
    end
  end
end
