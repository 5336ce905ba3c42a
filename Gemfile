# frozen_string_literal: true

source "https://rubygems.org"

gemspec

rails = ENV.fetch("RAILS_VERSION", "7.2").then { "~> #{_1}.0" }

gem "activesupport", rails

gem "rake"
gem "rake-compiler"
gem "rbs"
gem "rspec"
gem "rubocop", "~> 1.39.0"

group :test do
  gem "async"
  gem "connection_pool", "~> 2.4"
  gem "dalli"
  gem "lru_redux"
  gem "minitest", "~> 5.25"
  gem "msgpack"
  gem "redis"
  gem "redis-clustering"
  gem "timecop"
end

group :example do
  gem "activerecord", rails
  gem "jbuilder"
  gem "pg"
  gem "puma"
  gem "rack-attack"
  gem "railties", rails
  gem "sentry-rails"
  gem "sqlite3"
end
