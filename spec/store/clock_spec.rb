# frozen_string_literal: true

# Each needs a process in which Time.now has not been replaced yet.
RSpec.describe "The clock" do
  it "is the real one until something replaces it" do
    expect(run_ruby(<<~RUBY)).to eq("[1, nil, 2]")
      store = new_store
      store.write("short", 1, expires_in: 0.3)
      store.write("long", 2, expires_in: 60)
      early = store.read("short")
      sleep 0.31
      p [early, store.read("short"), store.read("long")]
    RUBY
  end

  {
    "travel" => "require 'active_support/all'; require 'active_support/testing/time_helpers'
                 extend ActiveSupport::Testing::TimeHelpers; travel(61)",
    "Timecop" => "require 'timecop'; Timecop.freeze(Time.now + 61)",
    "a singleton method" => "later = Time.now + 61; Time.define_singleton_method(:now) { later }",
    "a prepended module" => "Time.singleton_class.prepend(Module.new { def now = super + 61 })",
    "RSpec" => "require 'rspec/mocks/standalone'; later = Time.now + 61; allow(Time).to receive(:now) { later }"
  }.each do |name, move|
    it "follows #{name}" do
      expect(run_ruby("store = new_store; store.write('key', 1, expires_in: 60); #{move}; p store.read('key')"))
        .to eq("nil")
    end
  end

  it "follows Timecop that was loaded first" do
    expect(run_ruby(<<~RUBY, prelude: "require 'timecop'\n#{Subprocess::STORE}")).to eq("[1, nil]")
      store = new_store
      Timecop.freeze(Time.utc(2008))
      store.write("key", 1, expires_in: 60)
      p [59, 1].map { Timecop.freeze(Time.now + _1) && store.read("key") }
    RUBY
  end
end
