# frozen_string_literal: true

require "open3"

# RAILS_SRC tries it on the files that another Rails makes.
RSpec.describe "bin/rails generate fast_cache:install", :views do
  def self.new_app
    @new_app ||= Dir.mktmpdir.tap do |home|
      owner = Process.pid
      at_exit { FileUtils.rm_rf(home) if Process.pid == owner }
      yield home
    end
  end

  let(:app) { "#{folder}/shop" }

  def ruby(*arguments, env: {}, chdir: app)
    paths = ["#{Subprocess::ROOT}/lib", *ENV["RAILS_SRC"]&.then { Dir["#{_1}/{act*,railties}/lib"] }].map { "-I#{_1}" }
    Open3.capture2e({ "SECRET_KEY_BASE" => "k" * 64, **env }, RbConfig.ruby, *paths, *arguments, chdir:)
  end

  def rails(*arguments, **)
    said, status = ruby("bin/rails", *arguments, **)
    status.success? ? said : raise(said)
  end

  def files = %w[production development].map { File.read("#{app}/config/environments/#{_1}.rb") }
  def edit(file) = "#{app}/#{file}".then { File.write(_1, yield(File.read(_1))) }
  def use(setting) = edit("config/environments/production.rb") { _1.sub(/# config.cache_store = .*/) { setting } }
  def in_production(code) = rails("runner", "print((#{code}).inspect)", env: { "RAILS_ENV" => "production" }).lines.last

  # Without the app's bundle, which would need a gem server.
  before do
    made = self.class.new_app do |home|
      skipped = %w[bundle git active-record active-job asset-pipeline javascript test].map { "--skip-#{_1}" }
      ruby("-e", 'require "rails/cli"', "new", "shop", "--minimal", *skipped, chdir: home)
    end
    FileUtils.cp_r("#{made}/shop", app)
    edit("config/boot.rb") { "" }
    edit("config/application.rb") { _1.sub(/^Bundler.require.*/, 'require "fast_cache"') }
  end

  it "gives a new app a shared cache, once, and takes it back" do
    before = files
    expect(rails("generate", "fast_cache:install")).to include("shared: true", "Other containers")
    after = files
    rails("generate", "fast_cache:install")
    expect([files, in_production("Rails.cache.stats.values_at(:members, :max_bytes)")]).to eq([after, "[1, 268435456]"])
    FileUtils.touch("#{app}/tmp/caching-dev.txt")
    expect(rails("runner", "print Rails.cache.class")).to end_with("FastCacheStore")
    rails("destroy", "fast_cache:install")
    expect(files).to eq(before)
  end

  { "Redis" => -> { %(:redis_cache_store, {\n  url: "#{RedisServer.shared.url}", # the cache\n  namespace: "g"\n  }) },
    "memcached" => -> { %(:mem_cache_store, "#{MemcachedServer.shared.address}", { namespace: "g" }) } }
    .each do |name, store|
    it "keeps #{name}, with its options and entries" do
      use("config.cache_store = #{store.call}")
      in_production("Rails.cache.write('old', 1)")
      rails("generate", "fast_cache:install")
      expect(in_production("[Rails.cache.fetch('old') { 2 }, Rails.cache.write('new', 3), Rails.cache.class]"))
        .to eq("[1, true, ActiveSupport::Cache::FastCacheStore]")
      rails("destroy", "fast_cache:install")
      expect(in_production("[Rails.cache.read('new'), Rails.cache.respond_to?(:explain)]")).to eq("[3, false]")
    end
  end

  it "keeps Solid Cache, with its entries", :solid_cache do
    database = "ENV['DATABASE_URL'] = 'sqlite3:#{app}/app.sqlite3'"
    edit("config/boot.rb") { "#{database}\nrequire '#{Subprocess::ROOT}/bench/support/solid_cache'" }
    use("config.cache_store = :solid_cache_store")
    in_production("Rails.cache.write('old', 1)")
    rails("generate", "fast_cache:install")
    expect(in_production("[Rails.cache.fetch('old') { 2 }, Rails.cache.write('new', 3), Rails.cache.stats[:members]]"))
      .to eq("[1, true, 1]")
    rails("destroy", "fast_cache:install")
    expect(in_production("[Rails.cache.read('new'), Rails.cache.class]")).to eq("[3, SolidCache::Store]")
  end

  it "lets code that uses the store's features run in tests, and tells a console that is alone" do
    rails("generate", "fast_cache:install")
    expect(rails("runner", <<~RUBY, env: { "RAILS_ENV" => "test" })).to end_with("[1, nil, nil, [], 2]")
      options = { tags: "t", single_flight: true, freeze: true, stale_while_revalidate: 9, refresh_later: -> {} }
      cache = Rails.cache
      print(cache.with_local_cache do
        [cache.fetch("k", options) { 1 }, cache.delete_tagged("t"), cache.describe("k"), cache.each_key.to_a,
         cache.fetch("k", options) { 2 }]
      end)
    RUBY
    said = rails("runner", "Rails.application.load_console", env: { "RAILS_ENV" => "production" })
    expect(said.scan("may not be the workers' cache").size).to eq(1)
  end

  describe "without booting" do
    before { require "generators/fast_cache/install/install_generator" }

    def generate
      generator = FastCache.const_get(:Generators)::InstallGenerator
      generator.new([], { quiet: true }, destination_root: app).invoke_all
      files.first[/^ *config.cache_store = :fast_cache_store, { (.*) }$/, 1]
    end

    own = "shared: true, views: true"
    { ":solid_cache_store" => %(remote: config.cache_store, #{own}, size: "256MB"),
      ":memory_store, { size: 64.megabytes, # plenty\n    expires_in: 1.hour }" =>
        "#{own}, size: 64.megabytes, expires_in: 1.hour",
      '[:file_store, Rails.root.join("a", "b"), { namespace: "n" }]' => %(#{own}, size: "256MB", namespace: "n"),
      ":memory_store, OPTIONS" => %(#{own}, size: "256MB", **OPTIONS) }.each do |setting, options|
      it "follows #{setting.lines.first.chomp}" do
        use("config.cache_store = #{setting}")
        expect(generate).to eq(options)
      end
    end

    it "follows a store that application.rb sets, and keeps hits fast under an APM" do
      setting = "    config.cache_store = :redis_cache_store"
      edit("config/application.rb") { _1.sub(/^ *config.load_defaults.*/, "\\0\n#{setting}") }
      File.write("#{app}/Gemfile.lock", "GEM\n  specs:\n    sentry-rails (5.18.2)\n")
      expect(generate).to start_with("remote: config.cache_store").and end_with("instrument: :misses")
    end

    ["config.cache_store = :memory_store if ENV['A']", "config.cache_store = ENV.fetch('STORE').to_sym",
     "if ENV['A']\n    config.cache_store = :redis_cache_store\n  end", "config.cache_store = :dalli_store",
     "config.cache_store = :memory_store, { coder: nil }", "config.cache_store = :null_store"].each do |setting|
      it "changes nothing, and gives the line to write, for #{setting.lines.first.chomp}" do
        use(setting)
        before = files
        expect { generate }.to raise_error(/Nothing was changed.*config.cache_store = :fast_cache_store, \{ remote:/m)
        expect(files).to eq(before)
      end
    end
  end
end
