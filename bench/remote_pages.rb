# frozen_string_literal: true

# Whole requests for the page of 200 records, in front of a remote, by the clock on the wall. SOLID_CACHE_SRC names a
# source tree of Solid Cache, which is left out without it.

require "tmpdir"
require_relative "../spec/support/proxy"
require_relative "../spec/support/servers"
require_relative "support/shop"

module Bench
  class RemotePages
    PAGE = "/products/catalog"
    SOLID_CACHE = ["#{__dir__}/support/solid_cache"].freeze

    def initialize(folder)
      @folder = folder
      @report = Report.new("The page of 200 records: #{Bench.ruby}", "Remote", "Its own store ms", "fast_cache ms",
                           "With views ms", "Times faster", "Target")
    end

    def redis(url)
      env = { "SHOP_DATABASE" => "#{@folder}/redis.sqlite3", "REDIS_URL" => url }
      with_shops({ **env, "CACHE_STORE" => "redis_cache_store" }, env, []) do |shops|
        row("Redis 1 ms away, and the host has copies", nil, shops, :nothing)
        row("Redis 1 ms away, and the host has none", 15, shops, :drop_copies)
        row("Redis 1 ms away, cold", 10, shops, :clear)
      end
    end

    def solid_cache(name, target, env)
      ours = { **env, "CACHE_REMOTE" => "solid_cache_store" }
      with_shops({ **env, "CACHE_STORE" => "solid_cache_store" }, ours, SOLID_CACHE) do |shops|
        row("Solid Cache on #{name}, requests 2 s apart", target, shops, :skip_two_seconds)
        row("Solid Cache on #{name}, cold", nil, shops, :clear)
      end
    end

    private

    def with_shops(theirs, ours, requires)
      ours = { **ours, "CACHE_SHARED" => Dir.mktmpdir(nil, @folder) }
      shops = [theirs, ours, { **ours, "CACHE_VIEWS" => "true", "CACHE_SHARED" => Dir.mktmpdir(nil, @folder) }]
              .map { |env| Shop.new(env, requires:).tap(&:wait) }
      yield shops
    ensure
      shops&.each(&:stop)
    end

    def row(name, target, shops, preparation)
      rounds = Array.new(QUICK ? 1 : 18) { shops.map { _1.wall_milliseconds(PAGE, preparation) } }.last(15)
      peer, plain, views = rounds.transpose.map { Bench.median(_1) }
      @report.row(name, peer, plain, views, peer / views, Report.verdict(target, peer / views))
    end
  end

  Dir.mktmpdir do |folder|
    pages = RemotePages.new(folder)
    RedisServer.run { |server| Proxy.away(server, 0.001) { pages.redis(_1.url) } } if ONLY.match?("Redis")
    next unless ENV.key?("SOLID_CACHE_SRC")

    pages.solid_cache("SQLite", 4, { "SHOP_DATABASE" => "#{folder}/solid.sqlite3" }) if ONLY.match?("SQLite")
    next unless ONLY.match?("PostgreSQL")

    PostgresServer.run do |server|
      Proxy.away(server, 0.001) do |away|
        url = server.url.sub(server.port.to_s, away.port.to_s)
        pages.solid_cache("PostgreSQL 1 ms away", 30, { "SHOP_DATABASE_URL" => url })
      end
    end
  end
end
