# frozen_string_literal: true

# Whole production requests at log level info, with every fragment cached. Each set-up has a process of its own,
# and they take turns.

require "tmpdir"
require_relative "../spec/support/servers"
require_relative "support/shop"

module Bench
  PAGES = { "cache record, in a loop" => ["/products/catalog", 2.5], "cached: true" => ["/products", 2],
            "jbuilder" => ["/products/feed.json", 2], "Russian-doll caching" => ["/products/shelves", nil],
            "one fragment" => ["/products/1", 1] }.freeze

  def self.start_shops(env, folder)
    memory = { **env, "CACHE_STORE" => "memory_store" }
    views = { **env, "CACHE_VIEWS" => "true" }
    [[memory, false], [memory, true], [env, false], [views, false], [{ **views, "CACHE_SHARED" => folder }, false]]
      .map { |variables, patched| Shop.new(variables, patched:).tap(&:wait) }
  end

  def self.race_pages(database, env, folder)
    shops = start_shops(env, folder)
    report = Report.new("Pages of 200 records, with #{database}: #{ruby}", "Page", "MemoryStore ms",
                        "MemoryStore with our patches", "fast_cache", "With views", "Shared too", "Target")
    PAGES.each do |name, (page, target)|
      peer, *others = race(shops, page)
      report.row(name, peer, *others.map { peer / _1 }, Report.verdict(target, peer / others.last(2).min))
    end
  ensure
    shops&.each(&:stop)
  end

  # Each hears every event. RUBYLIB must have rails_semantic_logger, which is otherwise left out.
  def self.race_observed(env)
    report = Report.new("The page of 200 records, observed: #{ruby}", "Observer", "MemoryStore ms", "fast_cache",
                        "With views and instrument: :misses", "Target")
    observers = { "Sentry" => [{ "SENTRY" => "1" }, []] }
    logger = "rails_semantic_logger"
    observers[logger] = [{}, ["rails", logger]] if $LOAD_PATH.resolve_feature_path(logger)
    stores = [{ "CACHE_STORE" => "memory_store" }, {}, { "CACHE_VIEWS" => "true", "CACHE_INSTRUMENT" => "misses" }]
    observers.each do |name, (variables, requires)|
      shops = stores.map { |store| Shop.new({ **env, **variables, **store }, requires:).tap(&:wait) }
      peer, *others = race(shops, "/products/catalog")
      report.row(name, peer, *others.map { peer / _1 }, Report.verdict(2.8, peer / others.last))
    ensure
      shops&.each(&:stop)
    end
  end

  def self.race(shops, page)
    Array.new(QUICK ? 1 : 36) { shops.map { _1.milliseconds(page) } }.last(31).transpose.map { median(_1) }
  end

  Dir.mktmpdir { race_observed({ "SHOP_DATABASE" => "#{_1}/shop.sqlite3" }) } if ONLY.match?("observed")
  Dir.mktmpdir { race_pages("SQLite", { "SHOP_DATABASE" => "#{_1}/shop.sqlite3" }, _1) } if ONLY.match?("SQLite")
  if ONLY.match?("PostgreSQL")
    PostgresServer.run { |server| Dir.mktmpdir { race_pages("PostgreSQL", { "SHOP_DATABASE_URL" => server.url }, _1) } }
  end
end
