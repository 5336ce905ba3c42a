# frozen_string_literal: true

RSpec.describe "Under Datadog, from the source tree in DATADOG_SRC", :datadog do
  def traced(instrument)
    JSON.parse(run_ruby(<<~RUBY, seconds: 60).lines.last)
      %w[INSTRUMENTATION_TELEMETRY_ENABLED REMOTE_CONFIGURATION_ENABLED CRASHTRACKING_ENABLED TRACE_STARTUP_LOGS].each { ENV["DD_\#{_1}"] = "false" }
      ENV["DD_TRACE_AGENT_URL"] = "http://127.0.0.1:#{RedisServer.new.tap(&:kill).port}"
      $LOAD_PATH.unshift("#{ENV.fetch("DATADOG_SRC")}/lib")
      $LOADED_FEATURES << "libdatadog.rb" # Its native library, which tracing does not use.
      %w[json active_support/all].each { require _1 }
      Gem.loaded_specs["activesupport"] ||= Gem::Specification.new("activesupport", ActiveSupport.version)
      require "datadog"
      spans = []
      Datadog.configure do |config|
        config.tracing.instrument :active_support
        config.tracing.writer = Class.new { define_method(:write) { spans.concat(_1.spans) }; def stop = nil }.new
      end
      cache = new_store(instrument: #{instrument.inspect}, namespace: "app")
      cache.fetch([:k, 1]) { 1 }
      missed = spans.slice!(0..).map { [_1.resource, _1.get_tag("rails.cache.key")] }
      cache.reset_stats
      hits = [cache.fetch([:k, 1]) { 2 }, cache.read([:k, 1]), cache.read_multi([:k, 1]).size]
      puts JSON.generate([missed, hits, spans.size, cache.stats[:general_calls], cache.explain])
    RUBY
  end

  it "keeps hits on the fast path with instrument: :misses, and traces a miss as it always does" do
    quiet, whole = [:misses, true].map { traced(_1) }
    expect(quiet).to eq([whole.first, [1, 1, 1], 0, 0, []])
    expect([whole.first, whole[2]]).to match([include(["SET", a_string_including("k/1")]), be_positive])
  end
end
