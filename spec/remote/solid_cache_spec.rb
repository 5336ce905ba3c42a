# frozen_string_literal: true

RSpec.describe "The remote tier in front of Solid Cache", :solid_cache do
  def in_app(script, prelude: "")
    run_ruby(script, prelude: "#{prelude}\nrequire '#{__dir__}/../fixtures/solid_cache_app'")
  end

  it "shows a request every earlier change, and reads many keys with one statement" do
    expect(in_app(<<~RUBY)).to eq("[1, nil, 1]")
      cache, other = new_store, SolidCache::Store.new
      keys = Array.new(50) { "k\#{_1}" }.each { other.write(_1, true, version: _1) }
      other.write("token", 1)
      seen = [cache.read("token"), other.delete("token") && App.executor.wrap { cache.read("token") }]
      p [*seen, statements { abort "missing" unless cache.read_multi(*keys).size == 50 }]
    RUBY
  end

  it "keeps no copy of what a rollback undoes" do
    expect(in_app(<<~RUBY)).to eq("[1, nil]")
      cache, seen = new_store(max_staleness: 60), nil
      ActiveRecord::Base.transaction { cache.write("k", 1) && (seen = cache.read("k")) && raise(ActiveRecord::Rollback) }
      p [seen, cache.read("k")]
    RUBY
  end

  it "shares its copies among a host's processes" do
    expect(in_app(<<~RUBY)).to eq("[1, 0]")
      cache = new_store(shared: "\#{ROOT}/cache", max_staleness: 60)
      Process.wait(fork { cache.write("k", 1) && cache.read("k") })
      found = nil
      p [statements { found = cache.read("k") }, found].reverse
    RUBY
  end

  it "refuses unless_exist over a value that no longer loads, as Solid Cache does" do
    expect(in_app(<<~RUBY)).to eq("[false, false]")
      cache = new_store.tap { _1.write("k", Object.const_set(:Gone, Class.new).new) }
      Object.send(:remove_const, :Gone)
      p [SolidCache::Store.new, cache].map { _1.write("k", 1, unless_exist: true) }
    RUBY
  end

  it "puts no encrypted value in a file" do
    expect(in_app(<<~RUBY, prelude: "ENV['ENCRYPT'] = '1'")).to eq('["s3cret", 1, [], true]')
      cache = new_store(shared: "\#{ROOT}/cache")
      cache.write("k", "s3cret") && cache.read("k")
      files = Dir["\#{ROOT}/**/*"].select { File.file?(_1) && File.binread(_1).include?("s3cret") }
      p [cache.read("k"), cache.stats[:local_hits], files, LOG.string.include?("may encrypt")]
    RUBY
  end
end
