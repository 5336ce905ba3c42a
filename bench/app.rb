# frozen_string_literal: true

# The example app under Puma with two workers, and wrk. Each page shows 200 products, all from the cache.
# SOLID_CACHE_SRC names a source tree of Solid Cache, which is left out without it.

require_relative "../examples/shop_server"
require_relative "../spec/support/servers"
require_relative "support/bench"

module Bench
  PAGES = { "cache record, in a loop" => "/products/catalog", "cached: true" => "/products",
            "jbuilder" => "/products/feed.json", "Russian-doll caching" => "/products/shelves" }.freeze
  # Enough for YJIT to have compiled a page in both workers.
  WARM_UP = QUICK ? 1 : 60
  SOLID_CACHE = { "CACHE_STORE" => "solid_cache_store", "RUBYOPT" => "-r#{__dir__}/support/solid_cache" }.freeze

  def self.requests_per_second(server, page)
    output = IO.popen(["wrk", "-t1", "-c4", "-d1s", "http://127.0.0.1:#{server.port}#{page}"], &:read)
    check(!output.include?("Non-2xx") && server.get(page).scan(/Product \d+/).size == 200, page)
    Float(output[%r{Requests/sec:\s*([\d.]+)}, 1])
  rescue Errno::ENOENT
    abort "Install wrk to measure the example app."
  end

  def self.setups(folder)
    redis = { "REDIS_URL" => RedisServer.shared.url }
    ours = { "CACHE_VIEWS" => "true", "CACHE_SHARED" => "#{folder}/cache" }
    { "MemoryStore" => { "CACHE_STORE" => "memory_store" },
      "RedisCacheStore" => { **redis, "CACHE_STORE" => "redis_cache_store" },
      "Solid Cache" => (SOLID_CACHE if ENV.key?("SOLID_CACHE_SRC")),
      "fast_cache, shared" => ours, "fast_cache, shared, on Redis" => { **ours, **redis } }.compact
  end

  # One server at a time, since ten workers on two cores would disturb each other.
  def self.race(title, pages, setups, env)
    env = { "RUBY_YJIT_ENABLE" => "1", "LOG_LEVEL" => "info", **env }
    report = Report.new("Requests a second, #{title}", "Store", *pages.keys)
    setups.each do |name, own|
      ShopServer.run(env: env.merge(own), workers: 2) do |server|
        report.row(name, *pages.values.map { rate(server, _1) })
      end
    end
  end

  def self.rate(server, page)
    WARM_UP.times { server.get(page) }
    median(Array.new(QUICK ? 1 : 4) { requests_per_second(server, page) }.last(3))
  end

  Dir.mktmpdir { race("with SQLite", PAGES, setups(_1), {}) } if ONLY.match?("SQLite")
  if ONLY.match?("PostgreSQL")
    PostgresServer.run do |database|
      Dir.mktmpdir { race("with PostgreSQL", PAGES, setups(_1), { "SHOP_DATABASE_URL" => database.url }) }
    end
  end
  if ONLY.match?("Sentry")
    Dir.mktmpdir do |folder|
      race("with Sentry, and instrument: :misses", PAGES.first(2).to_h,
           setups(folder).slice("MemoryStore", "fast_cache, shared"),
           { "SENTRY" => "1", "CACHE_INSTRUMENT" => "misses" })
    end
  end
end
