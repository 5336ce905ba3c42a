# frozen_string_literal: true

RSpec.describe "What the remote tier leaves alone, and keeps to itself" do
  include_context "with Redis"

  let(:reversing) do
    Module.new do
      def self.dump(value) = Marshal.dump(value).reverse
      def self.load(bytes) = bytes && Marshal.load(bytes.reverse) # rubocop:disable Security/MarshalLoad
    end
  end

  def in_environment(name) = stub_const("Rails", Struct.new(:logger, :env).new(Logger.new(log), name))

  { "clear" => -> { _1.clear }, "a Regexp" => -> { _1.delete_matched(/default/) } }.each do |name, removal|
    [nil, -> {}].each do |namespace|
      it "removes only Rails' entries with #{name}, given a namespace of #{namespace.class}" do
        cache = remote_store(namespace:)
        cache.write_multi({ "default/text" => "a", "default/list" => [1], "default/large" => "x" * 5000 })
        cache.write("default/tagged", 1, tags: "t")
        server.call("LPUSH", "queue:default", "job")
        server.call("SET", "stat:default", "5")
        expect { removal.call(cache) }.not_to(change { server.calls_of("flushdb") })
        expect(server.call("KEYS", "*default*")).to contain_exactly("queue:default", "stat:default")
        expect(log.string).to include("were left (2)")
      end
    end

    it "refuses #{name} where its entries cannot be told, unless they have a namespace" do
      stores = [nil, "shop"].map { remote_store(coder: reversing, namespace: _1) }.each { _1.write("default", 1) }
      expect { removal.call(stores.first) }.to raise_error(ArgumentError, /Give it a namespace/)
      removal.call(stores.last)
      expect(server.call("KEYS", "*default")).to eq(["default"])
    end
  end

  it "leaves the clearing of a namespace to a subclass that does it in its own way" do
    own = stub_const("OwnStore", Class.new(peer.class) { def clear(*) = raise(IOError) })
    cache = remote_store(remote: closing(own.new(url: server.url, namespace: "shop")))
    expect { cache.clear }.to raise_error(IOError)
  end

  it "refuses to clear all of Redis through a subclass that reads in its own way" do
    own = stub_const("OwnStore", Class.new(peer.class) { private def read_entry(...) = super&.itself })
    cache = remote_store(remote: closing(own.new(url: server.url))).tap { _1.write("k", 1) }
    expect { cache.clear }.to raise_error(ArgumentError, /Give it a namespace/)
    expect(peer.read("k")).to eq(1)
  end

  it "refuses the task that clears one namespace where the remote would clear them all" do
    require "fast_cache/tasks"
    cache = remote_store(remote: [:file_store, folder]).tap { _1.write("k", 1, namespace: "sessions") }
    expect { FastCache.const_get(:Tasks).new(cache).clear("pages") }.to raise_error(/every namespace at once/)
    expect(cache.read("k", namespace: "sessions")).to eq(1)
  end

  %i[coder serializer].each do |option|
    it "puts no value in a file if the remote has a #{option} of the app's own" do
      cache = listening(remote_store(option => reversing, shared: path))
      cache.write("card", ["4111"])
      warm(cache, "card")
      expect([Dir.children(folder), log.string]).to match([[], include("may encrypt")])
    end
  end

  it "keeps in each process the copies of a store that makes its own bytes, whatever its name" do
    own = Class.new(peer.class) { private def serialize_entry(...) = super.reverse }
    remote = closing(stub_const("ActiveSupport::Cache::SealedStore", own).new(url: server.url))
    remote_store(remote:, shared: path)
    expect([Dir.children(folder), log.string]).to match([[], include("may encrypt")])
  end

  it "shares the copies of a remote that has one of Rails' serializers", :message_pack do
    remote_store(serializer: :message_pack, shared: path)
    expect(Dir.children(folder).size).to eq(1)
  end

  [{ url: nil }, { url: "" }, { url: " " }, { pool: { size: 1 } }].each do |options|
    it "refuses #{options} in production, and is a plain store with a warning in development" do
      in_environment("production")
      expect { new_store(**options) }.to raise_error(ArgumentError, /address is blank or missing/)
      in_environment("development")
      cache = new_store(**options)
      expect([cache.fetch("k") { 1 }, cache.respond_to?(:middleware), log.string]).to match([1, false, /own cache/])
    end
  end

  it "takes URLs that are joined by commas, and a socket's path" do
    RedisServer.run("--unixsocket", socket = "#{folder}/redis.sock") do |other|
      cache = remote_store(url: "#{server.url}, #{socket}")
      cache.write_multi((1..40).to_h { [_1, _1] })
      expect([cache.read_multi(*1..40).size, [server, other].map { _1.call("DBSIZE") }]).to match([40, all(be > 3)])
    end
  end

  it "quotes no password from a URL that the client could not take" do
    expect { remote_store(url: "redis://127.0.0.1:1/0;redis://:s3cret@127.0.0.1:2/0") }
      .to raise_error(ArgumentError) { expect(_1.full_message).not_to include("s3cret") }
  end

  it "deletes on a healthy shard while another is dead" do
    RedisServer.run do |dying|
      cache = remote_store(url: [dying.url, server.url], error_handler: nil)
      cache.write_multi((1..40).to_h { ["k#{_1}", 1] })
      keys = [dying, server].flat_map { _1.call("KEYS", "k*") }
      dying.kill
      expect { cache.delete_multi(keys) }.to change { server.call("KEYS", "k*").size }.to(0)
    end
  end
end
