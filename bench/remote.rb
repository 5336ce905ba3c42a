# frozen_string_literal: true

# The remote tier beside RedisCacheStore, on a Redis that this starts on loopback, and through a proxy that puts it
# 1 ms away. AWAY=0 or AWAY=1 picks one of the two.

require "active_support/cache/fast_cache_store"
require "active_support/all"
require "redis"
require_relative "../spec/support/proxy"
require_relative "../spec/support/servers"
require_relative "support/contender"
require_relative "support/trace"
require_relative "support/values"
require_relative "remote/invalidations"

ActiveSupport::Cache.format_version = 7.1

module Bench
  def self.listening_store(server, **options)
    cache = ActiveSupport::Cache.lookup_store(:fast_cache_store, url: server.url, expires_in: 1.hour, **options)
    cache.exist?("start")
    sleep 0.01 until cache.stats[:listener] == :listening
    cache
  end

  def self.with_tier(server, shared: false, **options)
    Dir.mktmpdir do |folder|
      yield cache = listening_store(server, shared: shared && folder, **options)
    ensure
      cache&.close
    end
  end

  class RemoteRace
    KEYS = Array.new(1024) { "products/#{_1}/summary" }
    # Far more than the smallest tables hold, so that memory never has the next one.
    MANY = Array.new(50_000) { "products/#{_1}/summary" }
    # No call that reaches a distant Redis may take over 1.1 times as long.
    DISTANT_TARGET = 0.91

    def initialize(server, is_distant: false)
      @server = server
      @is_distant = is_distant
    end

    def speed
      @report = Report.new("Redis #{@is_distant ? "1 ms away" : "on loopback"}: #{Bench.ruby}", "Work", "Copy",
                           "Redis store ns", "fast_cache ns", "Times faster", "Target")
      row("hit in memory", 100, "cache.fetch(key) { value }")
      row("hits in memory, in a request of 50 reads", 25,
          "cache.with_local_cache { key.each { cache.read(_1) } } && value", keys: groups(KEYS))
      row("a request of one read", 1.0, "cache.with_local_cache { cache.read(key) }")
      row("read_multi of 50 hits in memory", nil, "cache.read_multi(*key).values.last", keys: groups(KEYS))
      row("repeated miss", nil, "cache.read(key) || value", keys: KEYS.map { "absent/#{_1}" })
      round_trips
    end

    def round_trips
      small = { size: 512.kilobytes }
      target = (DISTANT_TARGET if @is_distant)
      row("hit in Redis", target, "cache.read(key)", keys: MANY, **small)
      row("miss in Redis", target, "cache.read(key) || value", keys: MANY.map { "absent/#{_1}" }, **small)
      row("read_multi of 50 hits in Redis", target, "cache.read_multi(*key).values.last", keys: groups(MANY), **small)
      row("write", target, "cache.write(key, value) && value")
      row("lost unless_exist", target, "cache.write(key, value, unless_exist: true) || value")
      row("delete", target, "cache.delete(key) || value", keys: KEYS.map { "absent/#{_1}" })
      row("increment", target, "cache.increment(key) && value", keys: KEYS.map { "count/#{_1}" })
    end

    def traces
      report = nil
      Trace.each do |name, keys|
        report ||= Report.new("Redis reads saved, with every key in Redis", "Trace", "Entries in memory", "Reads",
                              "% saved")
        keys.uniq.each_slice(1000) { peer.write_multi(_1.index_with(Values::SHORT)) }
        [1000, 5000].each do |max_entries|
          reads = Bench.with_tier(@server, max_entries:) { gets_for(_1, keys) }
          report.row(name, max_entries, keys.size, 100 - (100.0 * reads / keys.size))
        end
      end
    end

    private

    def groups(keys) = keys.each_slice(50).select { _1.size == 50 }
    def peer = ActiveSupport::Cache.lookup_store(:redis_cache_store, url: @server.url, expires_in: 1.hour)

    def row(name, target, code, keys: KEYS, **options)
      return unless name.match?(ONLY)

      peer.write_multi(MANY.index_with(Values::SHORT))
      [false, true].each do |shared|
        Bench.with_tier(@server, shared:, **options) do |cache|
          theirs, ours = race(name, [peer, cache], code, keys)
          Bench.check(cache.stats.values_at(:local_hits, :remote_hits).then { _1 <= _2 / 20 }, name) if options.any?
          @report.row(name, shared ? "shared" : "private", theirs, ours, theirs / ours,
                      Report.verdict(target, theirs / ours))
        end
      end
    end

    def race(name, caches, code, keys)
      contenders = caches.map { Contender.new(_1, code, keys:, value: Values::SHORT) }
      contenders.each do
        _1.sample([keys.size, QUICK ? 21 : KEYS.size].min) do |_, result|
          Bench.check(result == Values::SHORT, name)
        end
      end
      Contender.race(contenders)
    end

    def gets_for(cache, keys)
      before = @server.calls_of("get")
      keys.each { Bench.check(cache.read(_1) == Values::SHORT, "a trace's read") }
      @server.calls_of("get") - before
    end
  end

  RedisServer.run do |server|
    race = RemoteRace.new(server)
    race.speed if ENV.fetch("AWAY", "0") == "0"
    Proxy.away(server, 0.001) { RemoteRace.new(_1, is_distant: true).speed } if ENV.fetch("AWAY", "1") == "1"
    %i[lag listener_cost workers].grep(ONLY).each { Invalidations.new(server).public_send(_1) }
    race.traces if ONLY.match?("traces")
  end
end
