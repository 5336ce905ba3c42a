# frozen_string_literal: true

require "time"

module FastCache
  module Store
    # How each kind of option is read. Each is given the option's name and value.
    module Readers
      class << self
        def bytes(name, value) = Setting.bytes(name, value)
        def count(name, value) = Setting.count(name, value)
        def boolean(name, value) = Setting.boolean(name, value)

        def period(name, value)
          seconds = Setting.seconds(name, value)
          seconds.positive? && seconds.finite? ? seconds : Setting.refuse(name, "more than 0, and finite", value)
        end

        # These are Rails' or its client's, which judge whatever is not text.
        def threshold(name, value) = value.is_a?(String) ? Setting.bytes(name, value, least: 0) : value
        def whole(name, value) = value.is_a?(String) ? Setting.count(name, value, least: 0) : value
        def key_size(name, value) = value.is_a?(String) ? Setting.truth(value) { true } && bytes(name, value) : value
        def symbol(_name, value) = value.is_a?(String) ? value.strip.to_sym : value

        def duration(name, value)
          return value unless value.is_a?(String)

          Setting.seconds(name, value).then { _1 == _1.to_i ? _1.to_i : _1 }
        end

        def time(name, value)
          value.is_a?(String) ? Time.iso8601(value) : value
        rescue ArgumentError
          Setting.refuse(name, 'a Time, or text such as "2030-01-01T00:00:00Z"', value)
        end

        def nested(name, value)
          return value.map { nested(name, _1) } if value.is_a?(Array)

          value.is_a?(Hash) ? Arguments.parsed(value) : value
        end

        def url(name, value)
          return value.map { url(name, _1) } if value.is_a?(Array)

          value.is_a?(String) || (defined?(URI::Generic) && value.is_a?(URI::Generic)) ? value.to_s.strip : value
        end

        def pool(name, value)
          return Setting.boolean(name, value) unless value.is_a?(Hash)

          value.to_h do |key, member|
            [key.to_sym, key.to_sym == :size ? count("pool's size", member) : duration("pool's #{key}", member)]
          end
        end

        def remote(name, value)
          return [remote(name, value.first), *nested(name, value.drop(1))] if value.is_a?(Array) && value.any?

          value.is_a?(String) && value.match?(/\A\w+\z/) ? value.to_sym : value
        end

        def shared(name, value)
          Setting.truth(value) do
            path = File.path(value) if value.is_a?(String) || value.respond_to?(:to_path)
            path&.match?(%r{\A(?!.*://)\s*\S}) ? value : Setting.refuse(name, "true, false or a path", value)
          end
        end

        def instrument(name, value)
          return :misses if value.to_s.strip.casecmp?("misses")

          refusal = -> { Setting.refuse(name, "true, :misses or false", value) }
          value.nil? ? refusal.call : Setting.truth(value) { refusal.call }
        end
      end
    end
  end
end
