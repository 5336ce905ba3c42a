# frozen_string_literal: true

# Each needs a process in which Time.now has not been replaced yet.
RSpec.describe "The clock" do
  { "fast" => "", "general" => "ActiveSupport::Notifications.subscribe { nil }" }.each do |path, setup|
    it "is the real one until something replaces it, in every operation on the #{path} path" do
      expect(run_ruby(<<~RUBY)).to eq('[[1, true, false, 2], [nil, false, ["long"], 1, true], [1, 2], 4]')
        #{setup}
        store = new_store
        store.write_multi(%w[read exist multi count lock race swept].to_h { [_1, 1] }, expires_in: 1)
        store.write("long", 2, expires_in: 60)
        early = [store.read("read"), store.exist?("exist"), store.write("lock", 1, unless_exist: true), store.increment("count")]
        sleep 1.01
        late = [store.read("read"), store.exist?("exist"), store.read_multi("multi", "long").keys, store.increment("count"),
                store.write("lock", 1, unless_exist: true)]
        raced = store.fetch("race", race_condition_ttl: 30) { [store.read("race"), 2] }
        store.cleanup
        p [early, late, raced, store.stats[:entries]]
      RUBY
    end
  end

  {
    "travel" => "require 'active_support/all'; require 'active_support/testing/time_helpers'
                 extend ActiveSupport::Testing::TimeHelpers; travel(61)",
    "Timecop" => "require 'timecop'; Timecop.freeze(Time.now + 61)",
    "a singleton method" => "later = Time.now + 61; Time.define_singleton_method(:now) { later }",
    "a stub behind a hook that does not call super" =>
      "def Time.singleton_method_added(_) = nil; later = Time.now + 61; Time.define_singleton_method(:now) { later }",
    "a prepended module" => "Time.singleton_class.prepend(Module.new { def now = super + 61 })",
    "a method that a prepended module gains" =>
      "Time.singleton_class.prepend(front = Module.new); front.module_eval { def now = super + 61 }",
    "RSpec" => "require 'rspec/mocks/standalone'; later = Time.now + 61; allow(Time).to receive(:now) { later }"
  }.each do |name, move|
    it "follows #{name}" do
      expect(run_ruby("store = new_store; store.write('key', 1, expires_in: 60); #{move}; p store.read('key')"))
        .to eq("nil")
    end
  end

  it "asks Ruby only while something has replaced it, and says what" do
    expect(run_ruby(<<~RUBY)).to match(/\A\[\[0, \[\]\], \[1, \["Front#now at -e:\d+ .*"\]\], \[0, \[\]\]\]\z/)
      store = new_store.tap { _1.write("key", 1, expires_in: 60) }
      look = lambda do
        asked = 0
        TracePoint.new(:call, :c_call) { asked = 1 if _1.method_id == :now }.enable { store.read("key") }
        [asked, store.explain]
      end
      Time.singleton_class.prepend(Front = Module.new)
      p [look.call, Front.module_eval { def now = super } && look.call, Front.remove_method(:now) && look.call]
    RUBY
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
