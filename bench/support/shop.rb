# frozen_string_literal: true

require "socket"
require_relative "bench"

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
      def quiet_hits? = false
      def read(key, options) = @store.read(key, options)

      def read_multi(names, labels)
        hits = @store.read_multi(*names)
        names.zip(labels).filter_map { |name, label| [label, hits[name]] if hits.key?(name) }.to_h
      end
    end

    def initialize(env, patched: false, requires: [])
      @socket, theirs = UNIXSocket.pair
      @pid = fork do
        boot(env, patched, requires)
        theirs.each_line { theirs.puts(__send__(*_1.split)) }
      ensure
        warn $!.full_message if $! # rubocop:disable Style/SpecialGlobalVars
        exit!
      end
      theirs.close
    end

    # Until it has booted and warmed up.
    def wait = milliseconds("/products/catalog")

    # Of CPU time.
    def milliseconds(page) = ask(:time, page)

    # For one request, after one of the methods at the end of this class.
    def wall_milliseconds(page, preparation) = ask(:time_once, page, preparation)
    def stop = Process.kill("KILL", @pid) && Process.wait(@pid)

    private

    def ask(*words) = @socket.puts(words.join(" ")) || Float(@socket.gets)

    def boot(env, patched, requires)
      ENV.update("RAILS_ENV" => "production", "LOG_LEVEL" => "info", "REDIS_URL" => nil, **env)
      $stdout.reopen(File::NULL)
      requires.each { require _1 }
      require_relative "../../examples/shop/config/environment"
      load Rails.root.join("db/seeds.rb")
      return unless patched

      %w[active_support/cache/fast_cache_store fast_cache/views].each { require _1 }
      FastCache.const_get(:Views).serve(Rails.cache, AnyStore.new(Rails.cache))
    end

    def time(page)
      start = Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID, :float_millisecond)
      body = Array.new(REQUESTS) { get(page) }.last
      elapsed = Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID, :float_millisecond) - start
      (elapsed / REQUESTS).tap { check(page, body) }
    end

    def time_once(page, preparation)
      __send__(preparation)
      body = nil
      (1000 * Bench.time { body = get(page) }).tap { check(page, body) }
    end

    def check(page, body) = Bench.check(body.scan(/Product \d+/).size == (page.match?(/\d\z/) ? 1 : 200), page)

    def get(page)
      _, _, body = Rails.application.call(Rack::MockRequest.env_for(page))
      (+"").tap { |text| body.each { text << _1 } }.tap { body.close }
    end

    def nothing = get("/products/catalog")
    def clear = Rails.cache.clear
    def drop_copies = nothing && Rails.cache.instance_variable_get(:@table)&.clear
    def skip_two_seconds = FastCache.const_get(:Native).advance_uptime(2)
  end
end
