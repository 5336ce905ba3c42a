# frozen_string_literal: true

# What profile: true costs, and how far its estimates are from real runs.

require_relative "shared/speed"
require_relative "support/trace"

module Bench
  module Profile
    TABLES = { "private" => ->(**options, &block) { block.call(Shared.lookup(:fast_cache_store, **options)) },
               "shared" => ->(**options, &block) { Shared.with_shared(**options, &block) } }.freeze
    # Megabytes, and a value. The fewer entries fit, the larger the share of keys that is sampled.
    LOADS = [[32, Values::SHORT], [1, Values::SHORT], [4, Trace::VALUE], [32, Values::HTML]].freeze

    module_function

    def cost
      report = Report.new("A fetch hit, in ns", "Store", "Off", "On", "On / off", "Target")
      TABLES.to_a.product(LOADS) do |(name, with), (size, value)|
        off, on = with.call(size: size.megabytes) do |plain|
          with.call(size: size.megabytes, profile: true) { Shared.race([plain, _1], FETCH, value:) }
        end
        report.row("#{name}, #{size} MB, #{value.bytesize} B values", off, on, on / off,
                   "1.25#{" MISSED" if on > 1.25 * off}")
      end
    end

    def accuracy
      report = nil
      Trace.each do |trace, keys|
        report ||= Report.new("Estimate less real hit rate, in points", "Store", *%w[1/4 1/2 1 2 4 8], "Target")
        TABLES.each do |name, with|
          real = Hash.new { |rates, size| rates[size] = with.call(size:) { Trace.hit_rate(_1, keys) } }
          [2, 8, 32].each do |size|
            errors = estimates(with, size.megabytes, keys).map { |bytes, rate| 100 * (rate - real[bytes]) }
            target = name == "private" ? "3#{" MISSED" if errors.any? { _1.abs > 3 }}" : ""
            report.row("#{trace}, #{name}, #{size} MB", *errors.map { format("%.1f", _1) }, target)
          end
        end
      end
    end

    def estimates(with, size, keys)
      with.call(size:, profile: true) { Trace.hit_rate(_1, keys) && _1.usage[:hit_rate_by_size] }
    end
  end

  Shared.with_folder { %i[cost accuracy].grep(ONLY).each { Profile.public_send(_1) } }
end
