# frozen_string_literal: true

# Whole production requests at log level info, with every fragment cached. Each set-up has a process of its own,
# and they take turns.

require "tmpdir"
require_relative "../spec/support/servers"
require_relative "support/bench"

module Bench
  # The example app in a child process, which times requests when asked to.
  class Shop
    REQUESTS = QUICK ? 2 : 20

    # Lets a MemoryStore take the short way, to show what is owed to that and what to the store.
    class AnyStore
      def initialize(store)
        @store = store
      end

      def unobserved?(_) = true
      def try_read(key, options, _) = @store.read(key, options)

      def read_labelled(names, labels, _)
        hits = @store.read_multi(*names)
        names.zip(labels).filter_map { |name, label| [label, hits[name]] if hits.key?(name) }.to_h
      end
    end

    def initialize(env, patched: false)
      @socket, theirs = UNIXSocket.pair
      @pid = fork do
        boot(env, patched)
        theirs.each_line { theirs.puts(time(_1.chomp)) }
      ensure
        warn $!.full_message if $! # rubocop:disable Style/SpecialGlobalVars
        exit!
      end
      theirs.close
    end

    def milliseconds(page) = @socket.puts(page) || Float(@socket.gets)
    def stop = Process.kill("KILL", @pid) && Process.wait(@pid)

    private

    def boot(env, patched)
      ENV.update("RAILS_ENV" => "production", "LOG_LEVEL" => "info", "REDIS_URL" => nil, **env)
      $stdout.reopen(File::NULL)
      require_relative "../examples/shop/config/environment"
      load Rails.root.join("db/seeds.rb")
      return unless patched

      %w[active_support/cache/fast_cache_store fast_cache/views].each { require _1 }
      FastCache.const_get(:Views).serve(Rails.cache, AnyStore.new(Rails.cache), nil)
    end

    def time(page)
      start = Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID, :float_millisecond)
      body = Array.new(REQUESTS) { get(page) }.last
      elapsed = Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID, :float_millisecond) - start
      (elapsed / REQUESTS).tap { Bench.check(body.scan(/Product \d+/).size == 200, page) }
    end

    def get(page)
      _, _, body = Rails.application.call(Rack::MockRequest.env_for(page))
      (+"").tap { |text| body.each { text << _1 } }.tap { body.close }
    end
  end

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
      report.row(name, peer, *others.map { peer / _1 }, Report.verdict(target, peer / others.last(2).max))
    end
  ensure
    shops&.each(&:stop)
  end

  Dir.mktmpdir { race_pages("SQLite", { "SHOP_DATABASE" => "#{_1}/shop.sqlite3" }, _1) } if ONLY.match?("SQLite")
  if ONLY.match?("PostgreSQL")
    PostgresServer.run { |server| Dir.mktmpdir { race_pages("PostgreSQL", { "SHOP_DATABASE_URL" => server.url }, _1) } }
  end
end
