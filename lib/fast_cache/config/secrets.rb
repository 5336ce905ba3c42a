# frozen_string_literal: true

module FastCache
  module Config
    # What must stay out of events, logs, errors and +inspect+.
    module Secrets
      NAME = /pass|pwd|secret|token|auth|credential|ssl_params/i
      # A URL, an address with a user before it, or a password by name.
      TEXT = %r{://|:\S*@|pass(word|wd)\W{0,2}[=:]}i
      MAX_DEPTH = 8

      # Whether an option may hold a password.
      def self.option?(name, value, depth = 0)
        return true if NAME.match?(name.to_s.b) || depth > MAX_DEPTH

        case value
        when String, Symbol then TEXT.match?(value.to_s.b)
        when Array then value.any? { option?(name, _1, depth + 1) }
        when Hash then value.any? { |key, member| option?(key, member, depth + 1) }
        else TEXT.match?(value.inspect.b)
        end
      end

      def self.show(value) = option?(nil, value) ? "a #{value.class} that may hold a password" : value.inspect
    end
  end
end
