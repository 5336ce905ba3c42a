# frozen_string_literal: true

require_relative "../../spec/support/tls_redis"

module Bench
  # How soon invalidations take effect, and what they cost this process and Redis.
  class Invalidations
    SECONDS = QUICK ? 0.2 : 5
    WRITES = QUICK ? 10 : 500

    def initialize(server)
      @server = server
    end

    def lag
      report = Report.new("From another process's write until the copy is no longer served", "Connection",
                          "Busy Ruby threads", "Median ms", "99th ms", "Target")
      TlsRedis.run do |server, tls|
        { "plain" => {}, "plain, shared" => { shared: true }, "TLS" => tls }.each do |name, options|
          [0, 4].each do |busy|
            lags = Bench.with_tier(server, max_staleness: 30, **options) { lags_of(_1, server, busy) }.sort
            slowest = 1000 * lags[(lags.size * 0.99).floor]
            report.row(name, busy, 1000 * Bench.median(lags), slowest, ("under 5: #{slowest < 5}" unless name == "TLS"))
          end
        end
      end
    end

    def listener_cost
      report = Report.new("The listener, while others write 10,000 keys a second", "Writes", "Keys a second",
                          "% of a core")
      { "one at a time" => 1, "in batches of 100" => 100 }.each do |name, batch|
        Bench.with_tier(@server, shared: true) do
          before = Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID)
          rate = Bench.isolated { write_steadily(batch) }
          report.row(name, rate, 100 * (Process.clock_gettime(Process::CLOCK_PROCESS_CPUTIME_ID) - before) / SECONDS)
        end
      end
    end

    def workers
      report = Report.new("At the server, for one host", "Workers", "Copy", "Listeners", "Connections",
                          "Bytes of invalidations for a write", "Reads to warm 1,000 keys")
      [1, 4, 16].product([false, true]) do |count, shared|
        RedisServer.run { report.row(count.to_s, shared ? "shared" : "private", *host_figures(_1, count, shared)) }
      end
    end

    private

    def lags_of(cache, server, busy)
      keys = Array.new(WRITES) { "lag/#{_1}" }
      keys.each { server.call("SET", _1, 0) }
      sleep 0.3
      keys.each { cache.read(_1, raw: true) }
      served = []
      watchers = Array.new([busy, 1].max) { Thread.new { watch(cache, keys, served, busy.zero?) } }
      written = Bench.isolated { keys.map { |key| sleep(rand * 0.01) && Bench.now.tap { server.call("SET", key, 1) } } }
      watchers.each(&:join)
      Bench.check(served.max.positive?, "no copy served")
      served.zip(written).map { [_1 - _2, 0.0].max }
    end

    # Notes when each key's copy was last served. Invalidations come in order, so that is no sooner than for the key
    # before. It looks only in memory, since a read that went on to Redis would let go of the GVL.
    def watch(cache, keys, served, is_idle)
      backend = cache.instance_variable_get(:@backend)
      keys.each_with_index do |key, index|
        served[index] = [served[index] || 0.0, index.zero? ? 0.0 : served[index - 1]].max
        while (asked = Bench.now) && backend.peek(key, { raw: true })
          served[index] = [served[index], asked].max
          sleep 0.0001 if is_idle
        end
      end
    end

    def write_steadily(batch)
      start = Bench.now
      count = 0
      while (elapsed = Bench.now - start) < SECONDS
        next sleep(0.00002) if count > elapsed * 10_000

        @server.call("MSET", *Array.new(batch) { ["other/#{count += 1}", "1"] }.flatten)
      end
      count / elapsed
    end

    def host_figures(server, count, shared)
      keys = Array.new(1000) { "products/#{_1}/summary" }
      server.call("MSET", *keys.flat_map { [_1, "1"] })
      Dir.mktmpdir do |folder|
        pids = Array.new(count) { warm_worker(server, keys, shared && folder) }
        [server.listeners.size, server.call("CLIENT", "LIST").lines.size - 1, invalidation_bytes(server, keys),
         server.calls_of("get") - count]
      ensure
        pids&.each { Process.kill("KILL", _1) && Process.wait(_1) }
      end
    end

    def warm_worker(server, keys, shared)
      reader, writer = IO.pipe
      pid = fork do
        cache = Bench.listening_store(server, shared:)
        keys.each { cache.read(_1, raw: true) }
        writer.puts || sleep
      end
      pid.tap { reader.gets }
    end

    # Beyond the five bytes of the write's own answer.
    def invalidation_bytes(server, keys)
      sent = -> { Integer(server.call("INFO", "stats")[/total_net_output_bytes:(\d+)/, 1]) }
      before = sent.call
      keys.each { server.call("SET", _1, "2") }
      ((sent.call - before) / keys.size) - 5
    end
  end
end
