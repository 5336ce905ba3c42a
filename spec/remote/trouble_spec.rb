# frozen_string_literal: true

RSpec.describe "What the remote tier says of trouble" do
  include_context "with Redis"

  let(:server) { RedisServer.new }

  after { server.kill }

  def lines = log.string.scan(/fast_cache_store: (.*)/).flatten

  def url_with(*rules) = server.call("ACL", "SETUSER", "app", "on", ">pw", *rules) && server.url("app:pw")

  [true, false].each do |local|
    it "logs one line when Redis goes down and one when it is back, with local: #{local}" do
      cache = remote_store(local:, error_handler: nil)
      local ? listening(cache) : cache.read("k")
      server.kill
      20.times { cache.fetch("k#{_1}") { 1 } }
      expect([cache.explain, lines]).to match([[/cannot be reached.*#{server.port}.*check/]] * 2)
      server.start
      eventually { cache.write("k", 1) && cache.explain.empty? }
      expect(lines).to match([/cannot be reached/, /is back/])
    end
  end

  it "does not fill the log while one shard is down" do
    cache = remote_store(url: [server.url, RedisServer.new.tap(&:kill).url], local: false, error_handler: nil)
    100.times { cache.read("k#{_1}") }
    expect([lines.size, cache.explain]).to match([1, [/cannot be reached/]])
  end

  it "hears of memcached's outage" do
    allow(ActiveSupport::Cache::Store).to receive(:logger).and_return(nil)
    cache = remote_store(remote: [:mem_cache_store, MemcachedServer.new.tap(&:kill).address])
    expect([cache.read("k"), cache.explain]).to match([nil, [/cannot be reached \(Dalli/]])
  end

  it "says once why a listener cannot start, and when it has" do
    cache = listening(remote_store(url: url_with(*%w[~shop:* +@read +@write]), namespace: "shop"), :untracked)
    expect([cache.explain, lines]).to match([[/permission.*HELLO, CLIENT TRACKING/]] * 2)
    url_with("+@all")
    eventually { cache.stats[:listener] == :listening && cache.explain.empty? && lines.size == 2 }
  end

  it "keeps its hits when PTTL comes to be refused" do
    cache = listening(remote_store(url: url_with(*%w[~* +@all]), max_staleness: 0.5))
    url_with("-pttl")
    peer.write_multi({ "a" => 1, "b" => 2 })
    expect([cache.read("a"), cache.read_multi("b", "c")]).to eq([1, { "b" => 2 }])
    expect([cache.explain, lines]).to match([[/refuses PTTL/]] * 2)
    pass_uptime(0.5)
    expect(redis_reads { listening(cache).read("a") }).to be_positive
  end

  it "keeps copies of a multi read, and says nothing, when scripts are refused" do
    peer.write_multi({ "a" => 1, "b" => 2 })
    cache = listening(remote_store(url: url_with(*%w[~* +@all -@scripting])))
    cache.read_multi("a", "b")
    expect([redis_reads { expect(cache.read_multi("a", "b").size).to eq(2) }, cache.explain]).to eq([0, []])
  end

  it "keeps the canary within a namespace Proc" do
    cache = listening(remote_store(url: url_with(*%w[~shop:* +@all]), namespace: -> { "shop" }))
    expect([cache.explain, server.call("ACL", "LOG")]).to eq([[], []])
  end
end
