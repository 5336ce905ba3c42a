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
      (elapsed / REQUESTS).tap { Bench.check(body.scan(/Product \d+/).size == 200, page) }
    end

    def get(page)
      _, _, body = Rails.application.call(Rack::MockRequest.env_for(page))
      (+"").tap { |text| body.each { text << _1 } }.tap { body.close }
    end
  end
end
