# frozen_string_literal: true

# Sends real requests to the example app, checks each answer, and times a hit and a page beside MemoryStore's.

require "active_support/cache/fast_cache_store"
require_relative "shop_server"
require_relative "../bench/support/contender"
require_relative "../bench/support/shop"

def step(server, name)
  before = server.stats
  Bench.check(yield, name)
  hits, misses = server.stats.then { |after| %i[hits misses].map { after[_1] - before[_1] } }
  puts format("  ok  %<name>-62s %<hits>4d hits %<misses>4d misses", name:, hits:, misses:)
end

puts "Starting the Rails app in examples/shop under Puma"
ShopServer.run(env: { "CACHE_VIEWS" => "true" }) do |server|
  Bench.check(server.stats[:store] == "ActiveSupport::Cache::FastCacheStore", "Rails.cache is the wrong store")
  puts "Listening on 127.0.0.1:#{server.port}"

  step(server, "fetch: the block runs once") { server.get("/notes/1") == server.get("/notes/1") } # rubocop:disable Lint/BinaryOperatorWithIdenticalOperands
  step(server, "fragment caching: 200 fragments, rendered once") do
    server.get("/products/catalog").then { _1.scan("<tr").size == 200 && _1 == server.get("/products/catalog") }
  end
  step(server, "collection caching: only the changed product is rendered again") do
    before = server.get("/products").lines
    server.request("PATCH", "/products/7?name=Teapot")
    changed = server.get("/products").lines - before
    changed.grep(/data-rendered/).size == 1 && changed.join.include?("Teapot")
  end
  step(server, "tags: a list goes with the tag of the notes inside it") do
    lists = Array.new(2) { server.get("/notes?tag=drafts") }
    server.request("DELETE", "/notes/a?tag=drafts")
    lists.uniq.one? && server.get("/notes?tag=drafts") != lists.first
  end
  step(server, "rate_limit: the fourth login in a minute is refused") do
    Array.new(4) { server.request("POST", "/logins").code } == %w[200 200 200 429]
  end
end

puts "Starting it again with two workers on a shared cache"
Dir.mktmpdir do |folder|
  ShopServer.run(env: { "CACHE_SHARED" => folder, "CACHE_PROFILE" => "true", "CACHE_SIZE" => "1048576" },
                 workers: 2) do |server|
    step(server, "rate_limit: of 40 logins at once, exactly 3 are let through") do
      Array.new(40) { Thread.new { server.request("POST", "/logins").code } }.map(&:value).count("200") == 3
    end
    step(server, "both workers serve the note that one of them made") do
      notes = {}
      server.request("GET", "/notes/1").then { notes[_1["x-worker"]] = _1.body } until notes.size == 2
      notes.values.uniq.one?
    end
    step(server, "more notes than fit, some of them popular") do
      ids = Random.new(1).then { |random| Array.new(6000) { (3000 * (random.rand**3)).to_i } }
      server.connect do |http|
        ids.uniq.each { http.patch("/notes/#{_1}?text=#{"n" * 1500}", "", "content-type" => "text/plain") }
        ids.all? { JSON.parse(http.get("/notes/#{_1}").body)["id"] == _1.to_s }
      end
    end
    puts "\n$ bin/rails fast_cache:report", server.rails("fast_cache:report"), ""
    step(server, "clear, from another process: logins are let through again") do
      server.rails("runner", "Rails.cache.clear")
      server.request("POST", "/logins").code == "200"
    end
  end
end

puts "Server stopped. Timing a fetch hit on a 100-byte String (#{Bench.ruby})"
keys = Array.new(1024) { "key-#{_1}" }
contenders = %i[memory_store fast_cache_store].map do |name|
  Bench::Contender.new(ActiveSupport::Cache.lookup_store(name, expires_in: 3600), "cache.fetch(key) { value }",
                       keys:, value: "x" * 100)
end
contenders.each { _1.sample(2048) { |_key, value| Bench.check(value == "x" * 100, "fetch") } }
peer, ours = Bench::Contender.race(contenders)
puts format("  MemoryStore %<peer>.0f ns, fast_cache %<ours>.0f ns: %<ratio>.0f times as fast",
            peer:, ours:, ratio: peer / ours)

puts "Timing a whole request for a page of 200 cached records, with views: true"
Dir.mktmpdir do |folder|
  shops = [{ "CACHE_STORE" => "memory_store" }, { "CACHE_VIEWS" => "true" }].map do |env|
    Bench::Shop.new({ "SHOP_DATABASE" => "#{folder}/shop.sqlite3", **env }).tap { _1.milliseconds("/products") }
  end
  rounds = Array.new(9) { shops.map { _1.milliseconds("/products/catalog") } }.last(5)
  peer, ours = rounds.transpose.map { Bench.median(_1) }
  puts format("  MemoryStore %<peer>.1f ms, fast_cache %<ours>.1f ms: %<ratio>.1f times as fast",
              peer:, ours:, ratio: peer / ours)
ensure
  shops&.each(&:stop)
end
