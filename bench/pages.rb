# frozen_string_literal: true

# Where the time of the example app's pages goes, in this process and with every fragment cached.

require "tmpdir"
require_relative "support/contender"

Dir.mktmpdir do |folder|
  ENV.update("RAILS_ENV" => "production", "SHOP_DATABASE" => "#{folder}/shop.sqlite3", "REDIS_URL" => nil)
  require_relative "../examples/shop/config/application"
  Rails.application.initialize!
  load Rails.root.join("db/seeds.rb")

  page = "Rails.application.call(Rack::MockRequest.env_for(key)).then { |status, _, body| body.close; status }"
  load_products = "Product.order(:id).to_a"
  work = {
    "The page with collection caching" => [page, "/products"],
    "The page with Russian-doll caching" => [page, "/products/shelves"],
    "Loading the 200 products, as both must" => ["#{load_products} && 200"],
    "That, and each one's cache_key and cache_version" =>
      ["#{load_products}.each { _1.cache_key && _1.cache_version } && 200"],
    "The page of cached records" => [page, "/products/featured"],
    "Its one read of the cache" => ["Rails.cache.read(:featured).size"]
  }
  report = Bench::Report.new("Parts of a page: #{Bench.ruby}", "Work", "Milliseconds")
  contenders = work.values.map { |code, key| Bench::Contender.new(nil, code, keys: [key], value: nil) }
  contenders.each { _1.sample(50) { |_, result| Bench.check(result == 200, "a page") } }
  rounds = Array.new(Bench::QUICK ? 1 : 21) { contenders.map { |contender| Bench.time { contender.run(20) } * 50 } }
  work.keys.zip(rounds.transpose) { |name, times| report.row(name, Bench.median(times)) }
end
