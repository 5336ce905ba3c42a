# frozen_string_literal: true

RSpec.describe "Operating a store" do
  it "warns once when a private store serves in several forked workers" do
    warnings = ["", "shared: false", %(shared: "#{path}")].map do |options|
      run_ruby(<<~RUBY).scan(/fast_cache_store: .*shared: true/).size
        $stderr = $stdout
        cache = new_store(#{options})
        [true, false, true, true].each { |serves| Process.wait(fork { 2.times { cache.read("k") } if serves }) }
      RUBY
    end
    expect(warnings).to eq([1, 0, 0])
  end

  describe "in the example app", :example_app do
    before { require_relative "../../examples/shop_server" }

    def refusal(server, task)
      server.rails(task).then { "succeeded" }
    rescue RuntimeError => e
      e.message
    end

    it "reports the workers' traffic on a shared cache", :thorough do
      ShopServer.run(env: { "CACHE_SHARED" => path, "CACHE_PROFILE" => "yes" }) do |server|
        3.times { server.get("/notes/1") }
        expect(server.rails("fast_cache:report")).to include("shared on this host", %(2 hits  1 misses  "notes/1"))
      end
    end

    it "says that it cannot see a private cache, and what to do", :thorough do
      ShopServer.run do |server|
        expect(server.rails("fast_cache:report")).to include("cannot see", "Rails.cache.report", "shared: true")
      end
    end

    it "clears, deletes and checks a shared cache, and says at boot what it is" do
      ShopServer.run(env: { "CACHE_SHARED" => path, "LOG_LEVEL" => "info" }) do |server|
        note = -> { server.get("/notes/1?tag=notes") }
        keeps = ->(task) { note.call.then { |before| server.rails(task) && note.call == before } }
        tasks = %w[delete[notes/1] clear[other] clear delete_tagged[notes]].map { "fast_cache:#{_1}" }
        expect(tasks.map(&keeps)).to eq([false, true, false, false])
        logged = server.log.scan(/fast_cache_store: .*/)
        expect([server.rails("fast_cache:health"), refusal(server, "fast_cache:delete"), logged])
          .to match([/All is well/, /Name the key/, [%(fast_cache_store: 32 MB, shared on this host, in "#{path}")]])
      end
    end

    it "refuses what cannot reach a private cache, and reports on one that has metrics" do
      ShopServer.run(env: { "CACHE_METRICS" => path }, workers: 2) do |server|
        5.times { server.get("/notes/#{_1}") }
        expect([refusal(server, "fast_cache:clear"), server.rails("fast_cache:report")])
          .to match([/cannot reach the workers/, /on this host.*0 hits, 5 misses/m])
      end
    end

    it "fails its health check, and any change, while Redis is down, and never shows the password" do
      url = RedisServer.new.tap(&:kill).url(":s3cret")
      ShopServer.run(env: { "REDIS_URL" => url, "CACHE_SHARED" => path, "LOG_LEVEL" => "info" }) do |server|
        said = [*%w[health delete[k]].map { refusal(server, "fast_cache:#{_1}") }, server.log]
        expect(said).to match([/cannot be reached/, /cannot be reached/, /in front of Redis at 127.0.0.1:\d+/])
        expect(said.join).not_to include("s3cret")
      end
    end
  end
end
