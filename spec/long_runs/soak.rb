# frozen_string_literal: true

# Mixed traffic on the example app under Puma, checking every answer and watching the workers' memory.

require_relative "../../bench/support/bench"
require_relative "../../examples/shop_server"
require_relative "../support/servers"

# One connection, with notes, a counter and a lock of its own.
class SoakClient
  NOTES = 5000
  MADE_UP = /\A\h{32}\z/
  Write = Struct.new(:text, :at)

  def initialize(http, name, setup)
    @http = http
    @name = name
    @setup = setup
    # A worker that is replaced would drop a kept-alive connection.
    @headers = { "content-type" => "text/plain", "connection" => ENV.key?("SHARED") ? "close" : "keep-alive" }
    @notes = {}
    @counts = Hash.new(0)
    @has_lock = false
    @requests = 0
  end

  # Returns the number of requests.
  def run_until(finish)
    step while Bench.now < finish
    @requests
  end

  private

  def step
    id = "#{@name}-#{rand(NOTES)}"
    case rand(100)
    when 0 then page(%w[/products /products/catalog].sample)
    when 1..5 then remember(id, nil, call("DELETE", "/notes/#{id}"))
    when 6..17 then count
    when 18..20 then lock
    when 21..50 then write(id, "w#{rand}" * rand(1..200))
    else read(id)
    end
  end

  def call(verb, path)
    @requests += 1
    @http.send_request(verb, path, (+"" unless verb == "GET"), @headers).tap(&:value)
  end

  def scope(response) = @setup == :private ? response["x-worker"] : :all

  def remember(id, text, response)
    @notes[[scope(response), id]] = Write.new(text&.hash, Bench.now)
  end

  def write(id, text)
    remember(id, text, call("PUT", "/notes/#{id}?text=#{text}"))
    read(id)
  end

  # A note is the last one written, by whichever worker: a request sees every change from before it began. It may be
  # made up instead if it was deleted, or is old enough to be evicted.
  def read(id)
    response = call("GET", "/notes/#{id}")
    found, text = JSON.parse(response.body).values_at("id", "text")
    last = @notes[[scope(response), id]]
    return Bench.check(found == id, "note #{id}") if last&.text == text.hash

    evictable = last&.text.nil? || (@setup != :remote && Bench.now - last.at > 1)
    Bench.check(found == id && text.match?(MADE_UP) && evictable, "note #{id} is outdated")
    remember(id, text, response)
  end

  # A worker that this client has been away from may have evicted its counter.
  def count
    response = call("POST", "/counters/#{@name}")
    count = Integer(response.body)
    Bench.check(count == @counts[scope(response)] + 1 || (count == 1 && @counted_by != scope(response)), "count")
    @counts[@counted_by = scope(response)] = count
  end

  # Only a shared cache has one lock for all workers.
  def lock
    is_won = call("POST", "/locks/#{@name}").body == "true"
    Bench.check(is_won != @has_lock, "lock") if @setup == :shared
    @has_lock = true
  end

  def page(path)
    Bench.check(call("GET", path).body.scan(/Product (\d+)/).flatten.map(&:to_i) == [*1..200], path)
  end
end

$stdout.sync = true
seconds = Float(ENV.fetch("SECONDS", 600))
setup = %i[remote shared].find { ENV.key?(_1.to_s.upcase) } || :private
folder = Dir.mktmpdir if ENV.key?("SHARED")
at_exit { FileUtils.rm_r(folder) if folder }
env = { "CACHE_SIZE" => ((folder ? 16 : 4) << 20).to_s, "REDIS_URL" => (RedisServer.new.url if setup == :remote),
        "CACHE_SHARED" => folder, "RUBY_YJIT_ENABLE" => "1" }
ShopServer.run(env:, workers: 2, preload: !folder) do |server|
  finish = Bench.now + seconds
  clients = Array.new(8) { |name| Thread.new { server.connect { SoakClient.new(_1, name, setup).run_until(finish) } } }
  memory = Array.new(20) do |tick|
    server.phased_restart if folder && tick == 1
    sleep seconds / 20
    workers = server.workers
    bytes = workers.sum { Bench.resident_bytes(_1) }
    puts "#{5 * (tick + 1)}%: #{bytes >> 20} MB in #{workers.size} workers"
    bytes
  end
  requests = clients.sum(&:value)
  growth = (memory.last(5).max.to_f / memory[5, 5].max) - 1
  puts "#{requests} requests, all right. Memory grew #{(100 * growth).round(1)}% from the second quarter to the last."
  Bench.check(!server.log.match?(/error|exception/i), "the log has errors:\n#{server.log}")
  # A shorter run ends while the app is still warming up.
  Bench.check(server.stats[:evictions].positive? && growth < 0.05, "memory is not full and flat") if seconds >= 300
end
