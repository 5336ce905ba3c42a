# frozen_string_literal: true

# The remote tier beside RedisCacheStore, on a Redis that this starts on loopback.

require "active_support/cache/fast_cache_store"
require "active_support/all"
require "redis"
require_relative "../spec/support/servers"
require_relative "support/contender"
require_relative "support/trace"
require_relative "support/values"

ActiveSupport::Cache.format_version = 7.1

module Bench
  class RemoteRace
    KEYS = Array.new(1024) { "products/#{_1}/summary" }
    SECONDS = QUICK ? 0.2 : 5

    def initialize(server)
      @server = server
    end

    def speed
      @report = Report.new("Remote tier: #{Bench.ruby}", "Work", "Redis store ns", "fast_cache ns", "Times faster",
                           "Target")
      row("local hit", 100, "cache.fetch(key) { value }")
      row("local hit, in requests of 50 reads", nil, "cache.with_local_cache { key.each { cache.read(_1) } } && value",
          keys: groups)
      row("read_multi of 50 local hits", nil, "cache.read_multi(*key).values.last", keys: groups)
      row("miss in memory, hit in Redis", 0.85, "cache.read(key)", max_entries: 100)
      row("miss in both", 0.85, "cache.read(key) || value", keys: KEYS.map { "absent/#{_1}" })
      row("read_multi of 50 hits in Redis", 0.85, "cache.read_multi(*key).values.last", keys: groups, max_entries: 100)
      row("write", 0.85, "cache.write(key, value) && value")
      row("write, both on the tracked server", 0.85, "cache.write(key, value) && value", peer_url: @server.url)
    end

    def lag
      report = Report.new("From another process's write until the copy is dropped", "This process", "Median ms",
                          "99th ms")
      { "idle" => 0, "with 1 busy Ruby thread" => 1, "with 4 busy Ruby threads" => 4 }.each do |name, count|
        lags = with_tier { |cache| beside_busy_threads(count) { lags_of(cache) } }.sort
        report.row(name, 1000 * Bench.median(lags), 1000 * lags[(lags.size * 0.99).floor])
      end
    end

    def listener_cost
      report = Report.new("The listener, while others write 10,000 keys a second", "Writes", "Keys a second",
                          "% of a core")
      { "one at a time" => 1, "in batches of 100" => 100 }.each do |name, batch|
        with_tier do
          before = Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID)
          rate = Bench.isolated { write_steadily(batch) }
          report.row(name, rate, 100 * (Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID) - before) / SECONDS)
        end
      end
    end

    def traces
      report = nil
      Trace.each do |name, keys|
        report ||= Report.new("Redis reads saved, with every key in Redis", "Trace", "Entries in memory", "Reads",
                              "% saved")
        keys.uniq.each_slice(1000) { peer.write_multi(_1.index_with(Values::SHORT)) }
        [1000, 5000].each do |max_entries|
          reads = with_tier(max_entries:) { gets_for(_1, keys) }
          report.row(name, max_entries, keys.size, 100 - (100.0 * reads / keys.size))
        end
      end
    end

    private

    def groups = KEYS.each_slice(50).to_a[0..-2]

    def peer(url = @server.url) = ActiveSupport::Cache.lookup_store(:redis_cache_store, url:, expires_in: 1.hour)

    def with_tier(**options)
      cache = ActiveSupport::Cache.lookup_store(:fast_cache_store, url: @server.url, expires_in: 1.hour, **options)
      cache.exist?("start") || sleep(0.01) until cache.stats[:listener] == :listening
      yield cache
    ensure
      cache.close
    end

    # By default the peer has a server of its own, so that it does not pay for our tracking.
    def row(name, target, code, keys: KEYS, peer_url: RedisServer.shared.url, **options)
      return unless name.match?(ONLY)

      [peer, peer(peer_url)].each { _1.write_multi(KEYS.index_with(Values::SHORT)) }
      with_tier(**options) do |cache|
        contenders = [peer(peer_url), cache].map { Contender.new(_1, code, keys:, value: Values::SHORT) }
        contenders.each do |contender|
          contender.sample(keys.size) do |_, result|
            Bench.check(result == Values::SHORT, name)
          end
        end
        theirs, ours = Contender.race(contenders)
        @report.row(name, theirs, ours, theirs / ours, Report.verdict(target, theirs / ours))
      end
    end

    def beside_busy_threads(count)
      threads = Array.new(count) { Thread.new { loop { Math.sqrt(rand) } } }
      yield
    ensure
      threads.each { _1.kill.join }
    end

    # Each key is the time of its write. The clock is read where the listener has dropped the copies,
    # since a thread that polled for that would mostly measure its own wait for the GVL.
    def lags_of(cache)
      lags = []
      feed = cache.instance_variable_get(:@backend).instance_variable_get(:@feed)
      feed.define_singleton_method(:invalidate) do |keys|
        super(keys).tap { keys.each { lags << (Bench.now - _1.to_f) } }
      end
      Bench.isolated do
        client = RedisClient.new(url: @server.url)
        (SECONDS * 200).to_i.times { client.call("SET", Bench.now, 1) && sleep(rand * 0.01) }
      end
      sleep 0.01 while lags.size < SECONDS * 200
      lags
    end

    def write_steadily(batch)
      client = RedisClient.new(url: @server.url)
      start = Bench.now
      count = 0
      while (elapsed = Bench.now - start) < SECONDS
        next sleep(0.00002) if count > elapsed * 10_000

        client.call_v(["MSET", *Array.new(batch) { ["other/#{count += 1}", "1"] }.flatten])
      end
      count / elapsed
    end

    def gets_for(cache, keys)
      before = @server.calls_of("get")
      keys.each { Bench.check(cache.read(_1) == Values::SHORT, "a trace's read") }
      @server.calls_of("get") - before
    end
  end

  RedisServer.run do |server|
    race = RemoteRace.new(server)
    race.speed
    %i[lag listener_cost traces].grep(ONLY).each { race.public_send(_1) }
  end
end
