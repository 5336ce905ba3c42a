# frozen_string_literal: true

# The example app under Puma and wrk. Each page shows 200 products, all from the cache.

require_relative "../examples/shop_server"
require_relative "support/bench"

module Bench
  PAGES = { "a fragment for each" => "/products/catalog", "collection caching" => "/products",
            "Russian-doll caching" => "/products/shelves", "cached records" => "/products/featured" }.freeze

  def self.requests_per_second(server, page)
    output = IO.popen(["wrk", "-t1", "-c2", "-d#{QUICK ? 1 : 2}s", "http://127.0.0.1:#{server.port}#{page}"], &:read)
    check(!output.include?("Non-2xx") && server.get(page).scan(/<(?:tr|li) /).size == 200, page)
    Float(output[%r{Requests/sec:\s*([\d.]+)}, 1])
  rescue Errno::ENOENT
    abort "Install wrk to measure the example app."
  end

  def self.race_pages(title, pages, env)
    env = { "RUBY_YJIT_ENABLE" => "1", **env }
    ShopServer.run(env: { **env, "CACHE_STORE" => "memory_store" }) do |peer|
      ShopServer.run(env:) do |ours|
        report = Report.new(title, "Page", "MemoryStore a second", "fast_cache a second", "Times faster")
        pages.each do |name, page|
          # The first round warms up.
          rounds = Array.new(QUICK ? 1 : 6) { [peer, ours].map { requests_per_second(_1, page) } }.last(5)
          theirs, own = rounds.transpose.map { median(_1) }
          report.row(name, theirs, own, own / theirs)
        end
      end
    end
  end

  race_pages("The example app, in one Puma process", PAGES, {})
  race_pages("The same with Sentry, and instrument: :misses", PAGES.first(1),
             { "SENTRY" => "1", "CACHE_INSTRUMENT" => "misses" })
end
