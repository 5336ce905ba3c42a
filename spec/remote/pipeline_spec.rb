# frozen_string_literal: true

RSpec.describe "The remote tier's pipelines" do
  include_context "with Redis"

  def calls_to(name, &)
    count = 0
    TracePoint.new(:call) { count += 1 if _1.method_id == name }.enable(target_thread: Thread.current, &)
    count
  end

  def connected(**) = listening(remote_store(pool: false, **)).tap { _1.read("connect") }

  it "are encoded as redis-client encodes them" do
    random = Random.new(RSpec.configuration.seed)
    commands = Array.new(50) { Array.new(random.rand(1..12)) { random.bytes(random.rand(120)) } } << ["é", "", "\r\n"]
    encode = FastCache.const_get(:Native).method(:encode_commands)
    expect([encode.call(commands), encode.call([["GET", 1]]), encode.call(["GET"])])
      .to eq([commands.map { RedisClient::RESP3.dump(_1).b }.join, nil, nil])
  end

  it "skip the client's encoder, and go through its middleware" do
    seen = []
    watcher = Module.new do
      define_method(:call_pipelined) { |batch, config, &send| seen.concat(batch) && super(batch, config, &send) }
    end
    cache = connected(middlewares: [watcher])
    peer.write("k", 1)
    seen.clear
    expect(calls_to(:dump_array) { expect(cache.read_multi("k", "j")).to eq("k" => 1) }).to eq(0)
    expect(seen).to eq([%w[MGET k j], %w[PTTL k], %w[PTTL j]])
  end

  it "go through a command builder of the app's own" do
    built = []
    builder = Module.new
    builder.define_singleton_method(:generate) { |*all| RedisClient::CommandBuilder.generate(*all).tap { built << _1 } }
    connected(command_builder: builder).read("k")
    expect(built).to include(%w[GET k], %w[PTTL k])
  end

  it "go through an override of the client's own method" do
    cache = remote_store(pool: false)
    runs = 0
    client = cache.redis.with { on_redis_client? ? _1 : _1._client }
    client.define_singleton_method(:pipelined) { |**options, &block| (runs += 1) && super(**options, &block) }
    listening(cache)
    expect { cache.read("k") }.to change { runs }.by(1)
  end

  it "connect again after a write fails" do
    cache = connected(reconnect_attempts: 1)
    peer.write("k", 1)
    client = cache.redis.with { on_redis_client? ? _1 : _1._client }
    %i[@raw_connection @io @io].inject(client) { _1.instance_variable_get(_2) }.shutdown(:WR)
    expect([cache.read("k"), cache.explain]).to eq([1, []])
  end
end
