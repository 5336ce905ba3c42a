# frozen_string_literal: true

RSpec.describe "usage" do
  let(:store) { new_store(namespace: "app") }

  before do
    3.times { store.write([:views, :products, _1], "x" * 1000 * (_1 + 1)) }
    store.write_multi({ "views/home" => 1, "rate-limit:1" => 1, "bare" => 1 })
  end

  it "accounts for every entry and byte by prefix, largest first" do
    prefixes = store.usage[:prefixes]
    expect(prefixes.to_h { _1.values_at(:prefix, :entries) })
      .to eq("app:views/" => 4, "app:rate-limit:" => 1, "app:" => 1)
    expect([prefixes.first[:prefix], prefixes.sum { _1[:bytes] }]).to eq(["app:views/", store.stats[:bytes]])
  end

  it "takes a depth and a limit" do
    expect(store.usage(depth: 2, limit: 1)).to match(
      prefixes: [{ prefix: "app:views/products/", entries: 3, bytes: be_between(6000, 7000) }],
      largest: [{ key: "app:views/products/2", bytes: be_between(3000, 3300) }], expired_bytes: 0
    )
    expect { store.usage(depth: 0) }.to raise_error(ArgumentError, /depth/)
  end
end
