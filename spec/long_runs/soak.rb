# frozen_string_literal: true

# Mixed traffic on the example app under Puma, checking every answer and watching the workers' memory.

require_relative "../../bench/support/bench"
require_relative "../../examples/shop_server"
require_relative "../support/servers"

# One kept-alive connection, with notes and a counter of its own.
class SoakClient
  NOTES = 5000
  MADE_UP = /\A\h{32}\z/
  Write = Struct.new(:text, :worker, :at)

  def initialize(http, name, shared:)
    @http = http
    @name = name
    @shared = shared
    @notes = {}
    @counts = Hash.new(0)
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
    when 6..20 then count
    when 21..50 then write(id, "w#{rand}" * rand(1..200))
    else read(id)
    end
  end

  def call(verb, path)
    @requests += 1
    @http.send_request(verb, path, (+"" unless verb == "GET"), "content-type" => "text/plain").tap(&:value)
  end

  def scope(response) = @shared ? :redis : response["x-worker"]

  def remember(id, text, response)
    @notes[[scope(response), id]] = Write.new(text&.hash, response["x-worker"], Bench.now)
  end

  def write(id, text)
    remember(id, text, call("PUT", "/notes/#{id}?text=#{text}"))
    read(id)
  end

  # A note is the last one written. It may be made up instead if it was deleted, or is old enough to be evicted.
  def read(id)
    response = call("GET", "/notes/#{id}")
    found, text = JSON.parse(response.body).values_at("id", "text")
    last = @notes[[scope(response), id]]
    return Bench.check(found == id, "note #{id}") if last&.text == text.hash || still_spreading?(last, response)

    evictable = last&.text.nil? || (!@shared && Bench.now - last.at > 1)
    Bench.check(found == id && text.match?(MADE_UP) && evictable, "note #{id} is outdated")
    remember(id, text, response)
  end

  def still_spreading?(write, response) = write && write.worker != response["x-worker"] && Bench.now - write.at < 1

  # A worker that this client has been away from may have evicted its counter.
  def count
    response = call("POST", "/counters/#{@name}")
    count = Integer(response.body)
    Bench.check(count == @counts[scope(response)] + 1 || (count == 1 && @counted_by != scope(response)), "count")
    @counts[@counted_by = scope(response)] = count
  end

  def page(path)
    Bench.check(call("GET", path).body.scan(/Product (\d+)/).flatten.map(&:to_i) == [*1..200], path)
  end
end

$stdout.sync = true
seconds = Float(ENV.fetch("SECONDS", 600))
redis = RedisServer.new if ENV.key?("REMOTE")
env = { "CACHE_SIZE" => (4 << 20).to_s, "REDIS_URL" => redis&.url, "RUBY_YJIT_ENABLE" => "1" }
ShopServer.run(env:, workers: 2) do |server|
  finish = Bench.now + seconds
  clients = Array.new(8) do |name|
    Thread.new { server.connect { SoakClient.new(_1, name, shared: !redis.nil?).run_until(finish) } }
  end
  workers = server.log.scan(/Worker \d+ \(PID: (\d+)\)/).flatten
  memory = Array.new(20) do |tick|
    sleep seconds / 20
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
