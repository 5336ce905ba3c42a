# frozen_string_literal: true

# The example app under Puma with two workers, and wrk. Each page shows 200 products, all from the cache.
# SOLID_CACHE_SRC names a source tree of Solid Cache, which is left out without it.

require_relative "../examples/shop_server"
require_relative "../spec/support/servers"
require_relative "support/bench"

module Bench
  PAGES = { "cache record, in a loop" => "/products/catalog", "cached: true" => "/products",
            "jbuilder" => "/products/feed.json", "Russian-doll caching" => "/products/shelves",
            "cached records" => "/products/featured" }.freeze
  # Enough for YJIT to have compiled a page in both workers.
  WARM_UP = QUICK ? 1 : 100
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
      "fast_cache, shared" => ours, "and on Redis" => { **ours, **redis } }.compact
  end

  def self.race(title, pages, setups, env)
    servers = []
    env = { "RUBY_YJIT_ENABLE" => "1", "LOG_LEVEL" => "info", **env }
    setups.each_value { servers << ShopServer.new(env: env.merge(_1), workers: 2) }
    report = Report.new("Requests a second, #{title}", "Page", *setups.keys)
    pages.each do |name, page|
      servers.each { |server| WARM_UP.times { server.get(page) } }
      rounds = Array.new(QUICK ? 1 : 4) { servers.map { requests_per_second(_1, page) } }.last(3)
      report.row(name, *rounds.transpose.map { median(_1) })
    end
  ensure
    servers.each(&:stop)
  end

  Dir.mktmpdir { race("with SQLite", PAGES, setups(_1), {}) } if ONLY.match?("SQLite")
  if ONLY.match?("PostgreSQL")
    PostgresServer.run do |database|
      Dir.mktmpdir { race("with PostgreSQL", PAGES, setups(_1), { "SHOP_DATABASE_URL" => database.url }) }
    end
  end
  if ONLY.match?("Sentry")
    Dir.mktmpdir do |folder|
      race("with Sentry, and instrument: :misses", PAGES.first(2),
           setups(folder).slice("MemoryStore", "fast_cache, shared"),
           { "SENTRY" => "1", "CACHE_INSTRUMENT" => "misses" })
    end
  end
end
