# frozen_string_literal: true

require_relative "secrets"
require_relative "units"

module FastCache
  # How options are read.
  module Config
    # Reads one setting, as Ruby, ENV or YAML gives it, for the store and for Cache. Each method raises an
    # ArgumentError that names the setting and shows a form that would do.
    module Setting
      extend self

      # Larger than any memory, and small enough for the engine's integers.
      NO_LIMIT = (2**((0.size * 8) - 2)) - 1

      TRUTHS = { true => %w[true t yes y on 1 enable enabled], false => %w[false f no n off 0 disable disabled none] }
               .flat_map { |truth, words| words.product([truth]) }.to_h.freeze

      def count(name, value, least: 1)
        number = value.is_a?(String) ? Units.count(value) : value
        limit(number, least) or refuse(name, "a number, #{least} or more, such as 1000", value)
      end

      def bytes(name, value, least: 1)
        number = value.is_a?(String) ? Units.bytes(value) : value
        limit(number, least) or refuse(name, %(a number of bytes, #{least} or more, or a size such as "64MB"), value)
      end

      def seconds(name, value)
        number = case value
                 when String then Units.seconds(value)
                 when Numeric then value if value.real?
                 else value if value.respond_to?(:to_f)
                 end
        number && number.to_f >= 0 ? number.to_f : refuse_duration(name, value)
      end

      def boolean(name, value) = truth(value) { refuse(name, "true or false", value) }

      # The block's result if the value is no boolean.
      def truth(value, &)
        case value
        when true, false, nil then value || false
        when String, Symbol, Integer then TRUTHS.fetch(value.to_s.b.strip.downcase, &)
        else yield
        end
      end

      def refuse(name, wanted, value)
        raise ArgumentError, "#{name} must be #{wanted} (got #{Secrets.show(value)})", cause: nil
      end

      private

      def refuse_duration(name, value)
        refuse(name, 'a number of seconds, 0 or more, or a duration such as "30s" or "PT5M"', value)
      end

      def limit(number, least)
        (number > NO_LIMIT ? NO_LIMIT : number.to_i) if number.is_a?(Numeric) && number.real? && number >= least
      end
    end
  end
  private_constant :Config
end
