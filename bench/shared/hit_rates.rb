# frozen_string_literal: true

require_relative "../support/trace"
require_relative "stores"

module Bench
  # Traces, replayed with 2 kB values.
  module Shared
    module_function

    def hit_rates
      report = nil
      Trace.each do |name, keys|
        report ||= Report.new("Hit rates in per cent", "Trace and size", "Private", "Shared", "Difference", "Target")
        [0.5, 1, 2, 4, 8, 16, 32, 64].each do |megabytes|
          size = megabytes.megabytes
          own = 100 * Trace.hit_rate(lookup(:fast_cache_store, size:), keys)
          ours = 100 * with_shared(size:) { Trace.hit_rate(_1, keys) }
          target = name == "web07" && megabytes == 2 ? 2 : -1
          report.row("#{name}, #{megabytes} MB", own, ours, ours - own, Report.verdict(target, ours - own))
        end
      end
    end
  end
end
