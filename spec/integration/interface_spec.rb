# frozen_string_literal: true

# What is public must keep working, so nothing may become public by accident.
RSpec.describe "The public interface" do
  def signed_methods(file)
    public_part = File.read("#{Subprocess::ROOT}/sig/#{file}.rbs").split(/^ *private$/).first
    public_part.scan(/(?:def|alias) ([^\s:.]+)[: ]/).flatten - ["initialize"]
  end

  def own_methods(object, base)
    object.public_methods.reject { [*base.ancestors, Enumerable].include?(object.method(_1).owner) }.map(&:to_s)
  end

  let(:store) { new_store(url: RedisServer.shared.url) }

  it "has only these constants" do
    expect([FastCache.constants.sort, FastCache::Cache.constants, store.singleton_class.constants])
      .to eq([%i[Cache Metrics VERSION], [], ActiveSupport::Cache::Store.constants])
  end

  it "has a signature for each of Cache's methods" do
    expect(own_methods(FastCache::Cache.new(1, 1), Object)).to match_array(signed_methods("fast_cache"))
  end

  it "has a signature for each of the store's methods" do
    signed = signed_methods("fast_cache_store")
    expect(own_methods(store, ActiveSupport::Cache::Store) - signed).to eq(["extend"])
    expect(store).to respond_to(*signed)
  end
end
