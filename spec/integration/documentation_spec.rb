# frozen_string_literal: true

RSpec.describe "The documentation" do
  pages = Dir["#{Subprocess::ROOT}/{README,CHANGELOG,docs/**/*}.md"]

  # Each example starts with an empty Rails.cache. A line that ends in "# => value" must give that value.
  prelude = <<~RUBY
    require "bundler"
    require "active_support/cache/fast_cache_store"
    require "active_support/all"
    ActiveSupport::Cache.format_version = 7.1
    Rails = Struct.new(:cache, :logger, :root, :env)
                  .new(ActiveSupport::Cache::FastCacheStore.new, Logger.new(nil), Pathname.pwd, "production")
    def working(store) = store.write("example", 1) && store.delete("example") ? store : abort("no working store")
    config = Object.new
    def config.cache_store=(setting); Rails.cache = working(ActiveSupport::Cache.lookup_store(*setting)); end
    def config.session_store(_kind, cache:) = working(cache)
    def check(actual, expected) = actual == expected || abort("\#{actual.inspect} is not \#{expected.inspect}")
    Thread.abort_on_exception = true
  RUBY

  pages.each do |page|
    File.read(page).scan(/^```ruby\n(.*?)^```/m).flatten.each.with_index(1) do |code, number|
      it "has a working example #{number} in #{page.delete_prefix(Subprocess::ROOT)}" do
        code = "Bundler::Dsl.new.instance_eval(#{code.dump})" if code.start_with?("# Gemfile")
        script = <<~RUBY
          ENV["REDIS_URL"] = "#{RedisServer.shared.url}"
          #{code.gsub(/^(.+) # => (.+)$/, 'check((\1), \2)')}
          sleep 0.05
          print "done"
        RUBY
        Dir.mktmpdir { expect(run_ruby(script, prelude:, chdir: _1)).to eq("done") }
      end
    end

    it "has no broken link in #{page.delete_prefix(Subprocess::ROOT)}" do
      broken = File.read(page).scan(/\]\(([^):#]*)(?:#([^)]+))?\)/).reject do |file, anchor|
        path = file.empty? ? page : File.expand_path(file, File.dirname(page))
        File.exist?(path) && (!anchor || File.read(path).scan(/^#+ (.*)/).flatten.map(&:parameterize).include?(anchor))
      end
      expect(broken).to be_empty
    end
  end
end
