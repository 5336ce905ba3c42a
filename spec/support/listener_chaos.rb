# frozen_string_literal: true

require "redis-client"

# Workers read through one host copy while another client writes, and whichever is listening is killed or stopped.
# Each value is the time of its write, and Redis keeps the time at which it was replaced.
class ListenerChaos
  KEYS = Array.new(20) { "k#{_1}" }
  MAX_STALENESS = 0.3
  Outcome = Struct.new(:kills, :stops, :worst_staleness, :local_hits)

  def initialize(server, path, seed:, workers: 3)
    @server = server
    @path = path
    @random = Random.new(seed)
    @workers = Array.new(workers) { start_worker }
    @outcome = Outcome.new(0, 0, 0.0, 0)
  end

  def run(seconds)
    writer = fork_forever { |redis| write(redis, KEYS.sample(random: @random)) }
    finish = now + seconds
    disturb(@outcome.kills > @outcome.stops) while now < finish
    @outcome.worst_staleness = @server.call("ZREVRANGE", "staleness", 0, 0).first.to_f
    @outcome.local_hits = open_store.then { |store| store.stats[:local_hits].tap { store.close } }
    @outcome
  ensure
    [*@workers, *writer].each { end_process(_1) }
  end

  private

  def now = Process.clock_gettime(Process::CLOCK_MONOTONIC)
  def end_process(pid) = Process.kill("KILL", pid).then { Process.wait(pid) }

  def open_store
    ActiveSupport::Cache.lookup_store(:fast_cache_store, url: @server.url, shared: @path, size: 1 << 20, raw: true,
                                                         namespace: "app", max_staleness: MAX_STALENESS,
                                                         id: "worker-#{Process.pid}")
  end

  def fork_forever
    fork do
      redis = RedisClient.new(url: @server.url)
      loop { yield redis }
    ensure
      warn $!.full_message if $! # rubocop:disable Style/SpecialGlobalVars
      exit!(1)
    end
  end

  def write(redis, key)
    old = redis.call("GETSET", "app:#{key}", now)
    redis.call("SET", "replaced:#{key}:#{old}", now, "EX", 60)
    sleep 0.02
  end

  def start_worker
    store = nil
    fork_forever do |redis|
      KEYS.each do |key|
        started = now
        value = (store ||= open_store).read(key)
        replaced = redis.call("GET", "replaced:#{key}:#{value}")
        redis.call("ZADD", "staleness", started - replaced.to_f, started - replaced.to_f) if replaced
      end
      sleep 0.002
    end
  end

  def disturb(stop)
    sleep @random.rand(0.2..0.6)
    listeners = @server.call("CLIENT", "LIST").lines.grep(/flags=\w*t/).map { _1[/name=worker-(\d+)/, 1].to_i }
    return unless (pid = (listeners & @workers).last)

    stop ? pause(pid) : replace(pid)
  end

  def pause(pid)
    Process.kill("STOP", pid)
    sleep @random.rand(0.4..1.0)
    Process.kill("CONT", pid)
    @outcome.stops += 1
  end

  def replace(pid)
    end_process(@workers.delete(pid))
    @workers << start_worker
    @outcome.kills += 1
  end
end
