# frozen_string_literal: true

RSpec.describe "Counters among threads" do
  yielding = { namespace: -> { Thread.pass } }
  renaming = Class.new(ActiveSupport::Cache::FastCacheStore) do
    def read_entry(key, **) = super("tenant:#{key}", **).tap { Thread.pass }
    def write_entry(key, entry, **) = super("tenant:#{key}", entry, **)
  end
  stores = {
    "an ordinary store" => -> { new_store(**yielding) },
    "a subscriber to writes" => lambda do
      ActiveSupport::Notifications.subscribe("cache_write.active_support") { Thread.pass }
      new_store(**yielding)
    end,
    "a coder" => -> { new_store(coder: Marshal, **yielding) },
    "instrument: false and overridden entries" => -> { renaming.new(instrument: false, **yielding) }
  }
  calls = {
    "a Hash" => [1, { expires_in: 600 }], "an indifferent Hash" => [1, { expires_in: 600 }.with_indifferent_access],
    "OrderedOptions" => [1, ActiveSupport::OrderedOptions.new.merge!(expires_in: 600)], "a Float" => [1.0, nil],
    "unless_exist" => [1, { unless_exist: true }], "a huge amount" => [2**70, nil]
  }

  stores.to_a.product(calls.to_a) do |(store_name, build), (call_name, (amount, options))|
    it "loses no count with #{store_name} and #{call_name}" do
      store = instance_exec(&build)
      Array.new(4) { Thread.new { 50.times { store.increment(_1, amount, options) } } }.each(&:join)
      expect(Array.new(50) { store.read(_1) }).to all(eq(4 * amount))
    end
  end

  it "is not misled by a count that changes and changes back" do
    store = renaming.new(**yielding)
    [1, -1, 1, -1].map { |amount| Thread.new { 300.times { store.increment("n", amount) } } }.each(&:join)
    expect(store.read("n")).to eq(0)
  end
end
