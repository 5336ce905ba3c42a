# frozen_string_literal: true

module FastCache
  # Checks a limit that a user gave.
  module Limit
    # Larger than any memory, and small enough for the engine's integers.
    NONE = (2**((0.size * 8) - 2)) - 1

    def self.count(name, value)
      return (value > NONE ? NONE : value.to_i) if value.is_a?(Numeric) && value.real? && value >= 1

      raise ArgumentError, "#{name} must be a number, 1 or more (got #{value.inspect})"
    end

    def self.seconds(name, value)
      seconds = value.to_f if number_like?(value)
      return seconds if seconds && seconds >= 0

      raise ArgumentError, "#{name} must be a number of seconds, 0 or more (got #{value.inspect})"
    end

    def self.number_like?(value)
      case value
      when String then value.match?(/\A\s*[-+]?\.?\d/)
      when Numeric then value.real?
      else value.respond_to?(:to_f)
      end
    end
  end
  private_constant :Limit
end
