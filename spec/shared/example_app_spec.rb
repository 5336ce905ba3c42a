# frozen_string_literal: true

require_relative "../../examples/shop_server"

RSpec.describe "The example app on a shared cache", :example_app do
  it "has one rate limit and one session for its workers, and can be cleared from outside" do
    ShopServer.run(env: { "CACHE_SHARED" => path }, workers: 2) do |server|
      cookie = { "cookie" => server.request("GET", "/visits")["set-cookie"][/[^;]+/] }
      visits = []
      eventually(60) { (visits << server.request("GET", "/visits", cookie)).uniq { _1["x-worker"] }.size == 2 }
      expect(visits.map { _1.body.to_i }).to eq([*2..visits.size + 1])

      logins = Array.new(20) { Thread.new { server.request("POST", "/logins").code } }.map(&:value)
      expect(logins.tally).to eq("200" => 3, "429" => 17)
      expect(server.stats).to include(members: be >= 2, explain: [])
      shared_store(size: nil).clear
      expect(server.request("POST", "/logins").code).to eq("200")
    end
  end
end
