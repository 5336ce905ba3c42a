# frozen_string_literal: true

require "rack"

RSpec.describe "Stats for the host" do
  def scrape(store) = FastCache::Metrics.new(store).call("REQUEST_METHOD" => "GET").last.join
  def series(text) = text.scan(/^fast_cache_(\S+) (\S+)$/).to_h.transform_values { Float(_1) }
  def new_store(**) = super.tap { to_close << _1 }
  def figures(store) = series(scrape(store))

  def promtool(*, **)
    Open3.capture2e(LoopbackServer.program("promtool", package: "prometheus", from: "debian"), *, **)
  end

  { "private" => -> { { metrics: path } }, "shared" => -> { { shared: path } },
    "remote" => -> { { metrics: path, remote: [:file_store, "#{folder}/files"] } } }.each do |mode, settings|
    on_both_paths do
      it "adds up the workers of a #{mode} store, and keeps the totals of those that have gone" do
        options = instance_exec(&settings)
        store = new_store(**options)
        workers = Array.new(2) { |id| start { 3.times { store.fetch("secret#{id}") { sleep(0.03) } } && sleep } }
        observer = new_store(**options)
        eventually { figures(observer).values_at("hits_total", "misses_total", "entries") == [4, 2, 2] }
        workers.each { kill(_1) }
        store.fetch_multi("a", "b") { 1 }
        eventually { figures(observer)["fetch_block_duration_seconds_count"] == 4 }
        expect(figures(observer)).to include("hits_total" => 4, "misses_total" => 4, "usable" => 1,
                                             "fetch_block_duration_seconds_sum" => be >= 0.06,
                                             'fetch_block_duration_seconds_bucket{le="0.025"}' => be <= 2)
        expect([scrape(observer), observer.report]).to match([satisfy { !_1.include?("secret") }, /4 hits, 4 misses/])
      end
    end
  end

  it "counts a fork that ends at once" do
    expect(run_ruby(<<~RUBY)).to eq("[30, false]")
      store = new_store(metrics: "#{path}")
      [-> { exit! }, -> { Kernel.exit!(0) }, -> { Process.exit!(true) }].each do |leave|
        Process.wait(fork { 10.times { store.read("k") } && leave.call })
      end
      p [FastCache::Metrics.new(store).to_h[:misses], Object.new.respond_to?(:exit!)]
    RUBY
  end

  it "leaves stats to the process, and the host's totals alone when they are reset" do
    store = new_store(metrics: path)
    expect(run_ruby(%(new_store(metrics: "#{path}").then { _1.read("a") || _1.read("b") }))).to eq("")
    store.read("k") || store.reset_stats.read("k")
    expect([store.stats[:misses], FastCache::Metrics.new(store).to_h[:misses]]).to eq([1, 4])
  end

  it "takes no other store, and answers only GET and HEAD" do
    other = ActiveSupport::Cache::MemoryStore.new
    expect { FastCache::Metrics.new(other) }.to raise_error(ArgumentError, /MemoryStore/)
    request = Rack::MockRequest.new(Rack::Lint.new(FastCache::Metrics.new(new_store)))
    expect(%w[GET HEAD POST].map { request.request(_1, "/").status }).to eq([200, 200, 405])
  end

  context "with Redis" do
    include_context "with Redis"

    it "asks nothing of it, and gives what promtool accepts" do
      text = nil
      cache = listening(remote_store(max_staleness: 600, timeout: 600))
      cache.increment("n")
      server.frozen { Timeout.timeout(20) { text = scrape(cache) } }
      expect(series(text))
        .to include('listener_state{state="listening"}' => 1, "remote_up" => 1, "general_calls_total" => 0)
      expect(promtool("check", "metrics", stdin_data: text)).to match(["", be_success])
    end
  end

  it "ships alert rules that pass their tests, and name only figures that there are" do
    expect(promtool("test", "rules", "#{Subprocess::ROOT}/spec/fixtures/alerts_test.yml"))
      .to match([/SUCCESS/, be_success])
    named = File.read("#{Subprocess::ROOT}/prometheus/alerts.yml").scan(/fast_cache_\w+/)
    expect(scrape(new_store(remote: :null_store)).scan(/^fast_cache_\w+/)).to include(*named)
  end

  it "is scraped from Puma's two workers by a real Prometheus", :example_app do
    require_relative "../../examples/shop_server"
    ShopServer.run(env: { "CACHE_METRICS" => path }, workers: 2) do |server|
      30.times { server.get("/notes/1") }
      PrometheusServer.run(server.port) do |prometheus|
        eventually(40) { prometheus.query("fast_cache_hits_total + fast_cache_misses_total") == 30 }
        expect(prometheus.query("fast_cache_fetch_block_duration_seconds_count")).to be_between(1, 2)
      end
    end
  end
end
