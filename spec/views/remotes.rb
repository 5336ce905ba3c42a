# frozen_string_literal: true

require_relative "context"

# The remotes that pages are batched for. +remote+ has a store's options for one, and +trips+ counts its round trips.
module PageRemotes
  # A page that takes longer than +max_staleness+ makes more round trips, and a busy machine can take over a second. The
  # default itself is changed, since a store that is given the option promises less.
  STALENESS = 20.0

  def self.options
    all = FastCache.const_get(:Config)::Options::ALL
    all.merge(max_staleness: all[:max_staleness].with(default: STALENESS))
  end

  def self.each_in(group, *names, &)
    { "Redis" => {}, "Cluster" => { cluster: true }, "memcached" => {}, "Solid Cache" => { solid_cache: true } }
      .select { |name, _| names.empty? || names.include?(name) }.each do |name, tags|
      group.context("in front of #{name}", **tags) do
        include_context "with Redis"
        before { stub_const("FastCache::Config::Options::ALL", PageRemotes.options) }

        let(:state) { :untracked }
        include_context "pages in #{name}"
        define_method(:page_store) { listening(closing(new_store(**remote, views: true)), state) }
        class_exec(name, &)
      end
    end
  end
end

# The client asks a Cluster's masters side by side, so the one that is asked most often counts.
RSpec.shared_context "counting Redis's round trips" do
  let(:asked) { Hash.new(0) }
  let(:middlewares) do
    counts = asked
    [Module.new do
      %i[call call_pipelined].each do |name|
        define_method(name) do |commands, config, &send|
          counts[config.port] += 1 if commands.flatten.any? { _1.to_s.start_with?("shop:") } # Not to connect.
          sleep counts[:delay]
          super(commands, config, &send)
        end
      end
    end]
  end

  # Each is slow enough for the listener's ping to be answered meanwhile.
  def trips
    asked.clear[:delay] = 0.05
    yield
    asked.except(:delay).values.max.to_i
  ensure
    asked.clear
  end
end

RSpec.shared_context "pages in Redis" do
  include_context "counting Redis's round trips"

  let!(:remote) { { url: server.url, namespace: "shop", middlewares: } }
  let(:state) { :listening }
end

RSpec.shared_context "pages in Cluster" do
  include_context "counting Redis's round trips"

  let!(:cluster) { RedisCluster.shared.tap { |all| all.masters.each { _1.call("FLUSHALL") } } }
  let(:remote) { { redis: -> { Redis::Cluster.new(nodes: cluster.urls, middlewares:) }, namespace: "shop" } }
end

RSpec.shared_context "pages in memcached" do
  let!(:remote) { { remote: [:mem_cache_store, MemcachedServer.shared.address, { namespace: SecureRandom.hex(4) }] } }

  def trips(&)
    count = 0
    TracePoint.new(:call) do |call|
      is_trip = call.defined_class == Dalli::Client && %i[perform get_multi quiet].include?(call.method_id)
      count += 1 if is_trip && !Thread.current[Dalli::QUIET]
    end.enable(&)
    count
  end
end

RSpec.shared_context "pages in Solid Cache" do
  before(:all) { require_relative "solid_cache" }
  before { SolidCache::Entry.delete_all }

  let(:remote) { { remote: SolidCache::Store.new(clear_with: :delete) } }

  def trips
    count = 0
    statement = /\A(?!PRAGMA).*solid_cache_entries" /m
    SolidCache::Record.connection.raw_connection.trace { count += 1 if _1.match?(statement) }
    yield
    count
  end
end
