# frozen_string_literal: true

require "concurrent"

RSpec.describe "Nested fetches, fragments and threads, beside a model" do
  # Its thread starts now, so that it is inside no block.
  let!(:outsider) { Concurrent::SingleThreadExecutor.new.tap { Concurrent::Promises.future_on(_1) { nil }.wait } }

  after { outsider.shutdown && outsider.wait_for_termination }

  def outcome(calls, call, target)
    log = []
    suppress(IOError) { calls.run(call, target, log) }
    log
  end

  in_every_mode do
    Integer(ENV.fetch("SEEDS", 6)).times do |seed|
      it "agrees for seed #{seed}" do
        calls = NestedCalls.new(seed)
        store = NestedCalls::Store.new(cache, outsider)
        model = StalenessModel.new
        travel_to Time.now
        400.times do |number|
          advance(calls.pick(1.5, 4.25, 11.125, 25.0625)) if calls.pick(true, false, false)
          call = calls.call(threads: number.even?)
          run = -> { ActiveSupport::Executor.wrap { outcome(calls, call, store) } }
          actual = number.even? ? run.call : cache.with_local_cache(&run)
          expected = outcome(calls, call, model)
          expect(actual).to eq(expected), -> { "Step #{number} gave #{actual}, not #{expected}: #{call.inspect}" }
        end
        expect(cache.stats.values_at(:stale_hits, :refreshes, :refresh_failures)).to all(be_positive)
      end
    end
  end
end
