# frozen_string_literal: true

# `rbs validate` never looks at the code.
RSpec.describe "The signatures" do
  it "have each method in lib/, with the same parameters" do
    expect(run_ruby("puts Signatures.faults", prelude: "require '#{__dir__}/../signatures'").lines).to eq([])
  end

  it "are checked by something that can fail" do
    faults = run_ruby(<<~RUBY, prelude: "require '#{__dir__}/../signatures'")
      FastCache::Cache.class_eval("def unsigned = 1\\ndef delete(key, other) = 1", "#{Subprocess::ROOT}/lib/fast_cache/cache.rb")
      puts Signatures.faults
    RUBY
    expect(faults.lines).to contain_exactly(include("Cache#unsigned has no signature"), include("Cache#delete takes"))
  end
end
