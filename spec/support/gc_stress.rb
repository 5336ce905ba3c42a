# frozen_string_literal: true

# GC_STRESS runs each example with a collection at every allocation: "minor" ones, which test the
# write barriers and are quick, or full ones. "compact" instead moves every object after each example.
RSpec.configure do |config|
  next unless (mode = ENV.fetch("GC_STRESS", nil))

  GC.auto_compact = mode == "compact"
  config.around do |example|
    GC.stress = { "minor" => 1, "compact" => false }.fetch(mode, true)
    example.run
  ensure
    GC.stress = false
    GC.verify_compaction_references(expand_heap: false, toward: :empty) if mode == "compact"
  end
end
