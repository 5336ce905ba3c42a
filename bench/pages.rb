# frozen_string_literal: true

# Whole production requests at log level info, with every fragment cached. Each set-up has a process of its own,
# and they take turns.

require "tmpdir"
require_relative "../spec/support/servers"
require_relative "support/shop"

module Bench
  PAGES = { "cache record, in a loop" => ["/products/catalog", 2.5], "cached: true" => ["/products", 2],
            "jbuilder" => ["/products/feed.json", 2], "Russian-doll caching" => ["/products/shelves", nil] }.freeze

  def self.start_shops(env, folder)
    memory = { **env, "CACHE_STORE" => "memory_store" }
    views = { **env, "CACHE_VIEWS" => "true" }
    [[memory, false], [memory, true], [env, false], [views, false], [{ **views, "CACHE_SHARED" => folder }, false]]
      .map { |variables, patched| Shop.new(variables, patched:).tap { _1.milliseconds("/products") } }
  end

  def self.race_pages(database, env, folder)
    shops = start_shops(env, folder)
    report = Report.new("Pages of 200 records, with #{database}: #{ruby}", "Page", "MemoryStore ms",
                        "MemoryStore with our patches", "fast_cache", "With views", "Shared too", "Target")
    PAGES.each do |name, (page, target)|
      rounds = Array.new(QUICK ? 1 : 36) { shops.map { _1.milliseconds(page) } }.last(31)
      peer, *others = rounds.transpose.map { median(_1) }
      report.row(name, peer, *others.map { peer / _1 }, Report.verdict(target, peer / others.last(2).min))
    end
  ensure
    shops&.each(&:stop)
  end

  Dir.mktmpdir { race_pages("SQLite", { "SHOP_DATABASE" => "#{_1}/shop.sqlite3" }, _1) } if ONLY.match?("SQLite")
  if ONLY.match?("PostgreSQL")
    PostgresServer.run { |server| Dir.mktmpdir { race_pages("PostgreSQL", { "SHOP_DATABASE_URL" => server.url }, _1) } }
  end
end
