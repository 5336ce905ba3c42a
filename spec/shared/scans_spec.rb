# frozen_string_literal: true

RSpec.describe "A call that goes through a whole shared cache" do
  let(:store) { shared_store(size: 32.megabytes, namespace: "app") }

  before { 100_000.times { store.write(_1, _1) } }

  { "usage" => :usage.to_proc, "delete_matched" => -> { _1.delete_matched(/none/) }, "clear" => :clear.to_proc,
    "cleanup" => :cleanup.to_proc }.each do |name, call|
    it "lets other threads run during #{name}" do
      scanner = Thread.new { call.call(store) }
      states = []
      (states << scanner.status) && Thread.pass while scanner.alive?
      # That is the status of a thread that has let go of Ruby's lock.
      expect(states).to include("sleep")
    end
  end

  it "deletes every match, over many batches, even if the cache is resized meanwhile" do
    resize = [true]
    matcher = Class.new(Regexp).new("[05]\\z")
    allow(matcher).to receive(:match?).and_wrap_original do |original, key|
      shared_store(size: 40.megabytes) if resize.pop
      RSpec::Mocks.space.proxy_for(matcher).reset
      original.call(key)
    end
    logged { expect([store.delete_matched(matcher).size, store.stats[:entries]]).to eq([20_000, 80_000]) }
    expect(store.stats[:max_bytes]).to eq(40.megabytes)
  end
end
