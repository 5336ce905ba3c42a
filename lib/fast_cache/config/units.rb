# frozen_string_literal: true

module FastCache
  module Config
    # Quantities as people write them, with Rails' values for the units. Text that could mean two things is nil.
    module Units
      NUMBER = /(?:\d+(?:_\d+)*(?:\.\d+)?|\.\d+)(?:e[-+]?\d{1,2})?/
      # The dot is Ruby's, as in "2.minutes".
      QUANTITY = /(#{NUMBER})(?:\.(?=[a-z])|\s*)([a-z]*)/
      ISO_8601 = /\Ap(?!\z)((?:#{NUMBER}[ymwd])*)(?:t((?:#{NUMBER}[hms])+))?\z/

      def self.by_name(names_by_value)
        Ractor.make_shareable(names_by_value.flat_map { |value, names| names.product([value]) }.to_h)
      end

      BYTES = by_name(
        { 1 => ["", "b", "byte", "bytes"] }.merge(%w[kilo mega giga tera].each.with_index(1).to_h do |prefix, power|
          [1024**power, [*["", "b", "i", "ib"].map { prefix[0] + _1 }, "#{prefix}byte", "#{prefix}bytes"]]
        end)
      )
      SECONDS = by_name(
        1/1000r => %w[ms msec msecs millisecond milliseconds], 1 => %w[s sec secs second seconds],
        60 => %w[m min mins minute minutes], 3600 => %w[h hr hrs hour hours], 86_400 => %w[d day days],
        604_800 => %w[w week weeks], 2_629_746 => %w[month months], 31_556_952 => %w[y year years]
      )

      class << self
        def count(text) = plain(text)[/\A\d+(_\d+)*\z/]&.to_i

        def bytes(text)
          number, unit = plain(text).match(/\A#{QUANTITY}\z/o)&.captures
          number.to_r * BYTES[unit] if BYTES.key?(unit)
        end

        def seconds(text)
          words = plain(text)
          return words.to_r if words.match?(/\A#{NUMBER}\z/o)

          iso = ISO_8601.match(words)
          return sum("#{iso[1].sub("m", "month")}#{iso[2]}") if iso

          # A capital M is a month to some, and a minute to others.
          sum(words) unless text.b.match?(/\d\s*M(?![A-Za-z])/)
        end

        # The reverse of +bytes+, to three figures or so.
        def size(bytes)
          power = ((bytes.bit_length - 1) / 10).clamp(0, 4)
          amount = bytes.fdiv(1024**power)
          "#{amount.round(amount < 100 ? 1 : 0).to_s.delete_suffix(".0")} #{%w[B kB MB GB TB][power]}"
        end

        private

        def plain(text) = text.b.strip.downcase.delete_prefix("+")

        # Such as "1h 30m", whose units must get smaller.
        def sum(words)
          parts = words.scan(QUANTITY).map { |number, unit| [number.to_r, SECONDS[unit]] }
          units = parts.map(&:last)
          return unless words.match?(/\A(?>#{QUANTITY}\s*)+\z/o) && units.all? && units.each_cons(2).all? { _1 > _2 }

          parts.sum { |number, unit| number * unit }
        end
      end
    end
  end
end
