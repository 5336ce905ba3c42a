# frozen_string_literal: true

RSpec.describe "A write to Redis that depends on what is there" do
  include_context "with Redis"

  # Runs +change+ just before the store next sends anything that could change an entry.
  def before_next_write(change)
    changes = [change]
    racer = Module.new do
      define_method(:call) do |command, config, &send|
        changes.pop&.call if command[0].match?(/set|eval|del|unlink/i) && command.include?("k")
        super(command, config, &send)
      end
    end
    remote_store(middlewares: [racer])
  end

  # By a store that this process knows nothing of, and that takes a key's lock away as this one does.
  { "write" => ["newer", -> { peer.write("k", "newer") }],
    "delete" => [nil, -> { server.call("DEL", "k:fast_cache:flight", "k") }] }.each do |name, (left, change)|
    describe "when another host's #{name} comes at the last moment" do
      let(:cache) { before_next_write(-> { instance_exec(&change) }) }

      it "stores no flight's result" do
        expect([cache.fetch("k", single_flight: true) { "older" }, peer.read("k")]).to eq(["older", left])
      end

      it "writes nothing back for a race window" do
        peer.write("k", "old", expires_in: 1, race_condition_ttl: 10)
        advance(2)
        expect(cache.fetch("k", race_condition_ttl: 10) { [peer.read("k")] }).to eq([left])
      end
    end
  end

  it "takes a write over an invalidated entry for a change, though its version and deadline are the same" do
    cache.write("k", "first", tags: "t") && cache.delete_tagged("t")
    cache.fetch("k", tags: "t", single_flight: true) { peer.write("k", "newer") && "older" }
    expect(peer.read("k")).to eq("newer")
  end

  it "takes four round trips for a flight, and one to lose unless_exist" do
    proxy = closing(Proxy.new(server))
    cache = listening(remote_store(url: proxy.url))
    expect { cache.fetch("k", single_flight: true) { 1 } }.to change(proxy, :trips).by(4)
    expect { cache.write("k", 2, unless_exist: true) }.to change(proxy, :trips).by(1)
  end

  it "stores nothing once the flight's lock has run out" do
    cache.fetch("k", single_flight: true) { server.call("PEXPIRE", "k:fast_cache:flight", 0) }
    expect(peer.read("k")).to be_nil
  end

  it "lets one caller win unless_exist over a stale value or an invalidated entry, and none over a live one" do
    cache.write("stale", 0, expires_in: 1, stale_if_error: 3600)
    cache.write("invalidated", 0, tags: "t") && cache.delete_tagged("t")
    cache.write("live", 0, tags: "u")
    advance(2)
    keys = %w[stale invalidated live]
    wins = in_children(4) { keys.select { |key| cache.write(key, 1, unless_exist: true) } }
    expect(wins.flatten).to match_array(keys.first(2))
  end
end
