# frozen_string_literal: true

require_relative "../../examples/shop_server"

RSpec.describe "The example app", :example_app do
  before(:context) { @server = ShopServer.new }
  after(:context) { @server&.stop }

  attr_reader :server

  it "keeps sessions in the cache" do
    cookie = server.request("GET", "/visits")["set-cookie"][/[^;]+/]
    expect(Array.new(2) { server.request("GET", "/visits", "cookie" => cookie).body }).to eq(%w[2 3])
    expect(server.get("/visits")).to eq("1")
  end

  it "replaces a record's fragment, under the same key, when the record changes" do
    first = server.get("/products/1")
    expect(server.get("/products/1")).to eq(first)
    server.request("PATCH", "/products/1?name=Kettle")
    expect { expect(server.get("/products/1")).to include("Kettle") }.not_to(change { server.stats[:entries] })
  end

  ["/banner", "/banner?matching=1"].each do |path|
    it "expires a fragment on DELETE #{path}" do
      first = server.get("/banner")
      expect { server.request("DELETE", path) }.to change { server.get("/banner") }.from(first)
    end
  end

  it "limits logins with rate_limit" do
    expect(Array.new(4) { server.request("POST", "/logins").code }).to eq(%w[200 200 200 429])
  end

  it "throttles with Rack::Attack until it is reset" do
    note = server.get("/notes/1")
    2.times do
      expect(Array.new(3) { server.request("GET", "/search").code }).to eq(%w[200 200 429])
      server.request("DELETE", "/throttles").value
    end
    expect(server.get("/notes/1")).to eq(note)
  end
end
