# frozen_string_literal: true

RSpec.describe "The remote tier in an outage" do
  include_context "with Redis"

  let(:server) { RedisServer.new }
  let(:errors) { [] }
  let(:options) { { read_timeout: 0.1, reconnect_attempts: 0, error_handler: ->(method:, **) { errors << method } } }

  after { server.kill }

  # Redis keeps its data, and takes no command of the store's, while the block runs.
  def cut_off
    @is_cut_off = true
    yield
  ensure
    @is_cut_off = false
  end

  def behind_proxy(**)
    @proxy ||= closing(TCPServer.new("127.0.0.1", 0)).tap { |door| Thread.new { relay(door) } }
    remote_store(url: "redis://127.0.0.1:#{@proxy.addr[1]}", **options, **)
  end

  def relay(door)
    loop { Thread.new(door.accept) { |near| pass_on(near, TCPSocket.new("127.0.0.1", server.port)) } }
  rescue IOError
    nil
  end

  def pass_on(near, far)
    Thread.new { suppress(IOError, SystemCallError) { IO.copy_stream(far, near) } }
    suppress(IOError, SystemCallError) { loop { near.readpartial(65_536).then { far.write(_1) unless @is_cut_off } } }
  ensure
    [near, far].each(&:close)
  end

  it "waits for a hung Redis only twice, tells the error handler each time, and recovers by itself" do
    cache = remote_store(**options, local: false).tap { _1.write("k", 1) }
    waits = 0
    server.frozen do
      trace = TracePoint.new(:call) { waits += 1 if _1.method_id == :ensure_connected }
      trace.enable(target_thread: Thread.current) { 50.times { |key| cache.fetch(key) { key } } }
    end
    expect([waits, errors.size]).to eq([2, 100])
    eventually { cache.explain.empty? }
    expect(eventually { cache.read("k") }).to eq(1)
  end

  it "goes on using the shards that are up" do
    RedisServer.run do |hung|
      cache = remote_store(url: [server.url, hung.url], **options, local: false)
      cache.write_multi((1..40).to_h { ["k#{_1}", 1] })
      healthy = server.call("KEYS", "k*")
      hung.frozen do
        expect((1..40).map { "k#{_1}" }.select { cache.read(_1) }).to match_array(healthy)
        expect(cache.read_multi(*(1..40).map { "k#{_1}" }).keys).to match_array(healthy)
      end
    end
  end

  it "fails fast in front of memcached too" do
    MemcachedServer.run do |memcached|
      cache = remote_store(remote: [:mem_cache_store, memcached.address, { socket_timeout: 0.1 }])
      cache.write("k", 1)
      trips = 0
      memcached.frozen do
        trace = TracePoint.new(:call) { trips += 1 if _1.method_id == :get && _1.defined_class == Dalli::Client }
        trace.enable(target_thread: Thread.current) { 20.times { cache.read(_1) } }
      end
      expect([trips, eventually { cache.read("k") }]).to eq([2, 1])
    end
  end

  describe "that changes could not get through" do
    let(:keys) { %w[deleted rewritten tagged lock counter untouched] }

    def miss_changes(cache)
      keys.each { cache.write(_1, 1, tags: ("t" if _1 == "tagged")) }
      cut_off do
        [cache.delete("deleted"), cache.write_multi({ "rewritten" => 2 }), cache.delete_tagged("t"),
         cache.write("lock", 2, unless_exist: true), cache.increment("counter")]
      end
    end

    it "never reads the old values, and leaves locks and counters alone" do
      cache = behind_proxy(local: false).tap { miss_changes(_1) }
      expect(eventually { cache.read_multi(*keys).presence }.keys).to eq(%w[lock counter untouched])
    end

    it "deletes them for every host, without another call" do
      miss_changes(behind_proxy(local: false))
      eventually { server.call("EXISTS", "deleted", "rewritten").zero? }
      expect(remote_store.read_multi(*keys).keys).to eq(%w[lock counter untouched])
    end

    it "keeps them from the host's other processes, even if that one has gone" do
      behind_proxy(local: false, shared: path).tap { miss_changes(_1) }.close
      expect(behind_proxy(local: false, shared: path).read_multi(*keys).keys).to eq(%w[lock counter untouched])
    end

    it "says once that it remembers no more" do
      cache = behind_proxy(local: false)
      cut_off { 3.times { |batch| cache.delete_multi(Array.new(30_000) { "#{batch}/#{_1}" }) } }
      expect(log.string.scan("are not remembered").size).to eq(1)
    end
  end

  { /out of memory.*maxmemory-policy/ => %w[CONFIG SET maxmemory 1],
    /read-only.*primary/ => ["REPLICAOF", "127.0.0.1", TCPServer.open("127.0.0.1", 0) { _1.addr[1] }],
    /refuses the password/ => %w[CONFIG SET requirepass secret] }.each do |remedy, command|
    it "names the remedy for #{remedy.inspect}, and serves no value that a write failed to replace" do
      peer.write("k", 1)
      server.call(*command)
      cache = remote_store(**options, local: false)
      seen = [-> { cache.write("k", 2) }, -> { cache.read("k") }].map { |call| suppress(RedisClient::Error, &call) }
      expect([seen.last, cache.explain, cache.report]).to match([nil, [remedy], remedy])
    end

    it "fails the health task with #{remedy.inspect}" do
      require "fast_cache/tasks"
      server.call(*command)
      tasks = FastCache.const_get(:Tasks).new(remote_store(**options, shared: path))
      expect { tasks.health }.to raise_error(remedy)
    end
  end
end
