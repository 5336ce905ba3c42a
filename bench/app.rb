# frozen_string_literal: true

# The example app under Puma and wrk, on a page with 200 cached fragments.

require_relative "../examples/shop_server"
require_relative "support/bench"

module Bench
  PAGE = "/products/catalog"

  def self.requests_per_second(server)
    output = IO.popen(["wrk", "-t1", "-c2", "-d#{QUICK ? 1 : 4}s", "http://127.0.0.1:#{server.port}#{PAGE}"], &:read)
    check(!output.include?("Non-2xx") && server.get(PAGE).scan("<tr").size == 200, PAGE)
    Float(output[%r{Requests/sec:\s*([\d.]+)}, 1])
  rescue Errno::ENOENT
    abort "Install wrk to measure the example app."
  end

  ShopServer.run(env: { "CACHE_STORE" => "memory_store", "RUBY_YJIT_ENABLE" => "1" }) do |peer|
    ShopServer.run(env: { "RUBY_YJIT_ENABLE" => "1" }) do |ours|
      report = Report.new("The example app: one Puma process, 200 cached fragments", "Store", "Requests a second",
                          "Process MB")
      servers = { "MemoryStore" => peer, "fast_cache" => ours }
      # The first round warms up.
      rounds = Array.new(QUICK ? 2 : 6) { servers.values.map { requests_per_second(_1) } }.drop(1)
      servers.zip(rounds.transpose) do |(name, server), rates|
        report.row(name, median(rates), resident_bytes(server.pid) >> 20)
      end
    end
  end
end
