# frozen_string_literal: true

module FastCache
  # What must stay out of events, logs, errors and +inspect+.
  module Secrets
    NAME = /pass|pwd|secret|token|auth|credential|ssl_params/i
    # A URL, or an address with a user before it.
    TEXT = %r{://|:.*@|pass\w*=}im
    MAX_DEPTH = 8

    # Whether an option may hold a password. Any object might, in what it refers to.
    def self.option?(name, value, depth = 0)
      return true if NAME.match?(name.to_s.b) || depth > MAX_DEPTH

      case value
      when nil, true, false, Numeric, Time, Proc, Module then false
      when String, Symbol then TEXT.match?(value.to_s.b)
      when Array then value.any? { option?(name, _1, depth + 1) }
      when Hash then value.any? { |key, member| option?(key, member, depth + 1) }
      else true
      end
    end

    def self.show(value) = option?(nil, value) ? "a #{value.class} that may hold a password" : value.inspect
  end
  private_constant :Secrets
end
