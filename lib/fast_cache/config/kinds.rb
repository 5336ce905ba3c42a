# frozen_string_literal: true

require "time"
require_relative "setting"

module FastCache
  module Config
    # How each kind of option is read. Each method is given the option's name and a value other than nil.
    # It returns the clean value, or raises an ArgumentError that names the option.
    module Kinds
      extend Setting

      # Nobody means a file by these.
      NO_FILE = /\A\s*(nil|null)\s*\z/i

      class << self
        def anything(_name, value) = value

        def period(name, value)
          seconds = seconds(name, value)
          seconds.positive? && seconds.finite? ? seconds : refuse(name, "more than 0, and finite", value)
        end

        # A number or a Duration stays as it is, as it would in Rails.
        def duration(name, value)
          return value if value.is_a?(Numeric) && value.real? && !value.negative?

          seconds = value.is_a?(String) ? seconds(name, value) : refuse_duration(name, value)
          seconds == seconds.to_i ? seconds.to_i : seconds
        end

        def window(name, value)
          return 0 if value == false

          duration(name, value).tap { refuse(name, "a finite time", value) unless _1.to_f.finite? }
        end

        def for_one_call(name, value) = refuse(name, "given to write or fetch, and not to the store", value)

        def time(name, value)
          return Time.iso8601(value) if value.is_a?(String)

          value.respond_to?(:to_f) ? value : raise(ArgumentError)
        rescue ArgumentError
          refuse(name, 'a Time, or text such as "2030-01-01T00:00:00Z"', value)
        end

        def threshold(name, value) = bytes(name, value, least: 0)

        def whole(name, value) = count(name, value, least: 0)

        def key_size(name, value) = truth(value) { true } && bytes(name, value)

        # The client also takes false, or the pause before each attempt.
        def attempts(name, value) = value == false || value.is_a?(Array) ? value : whole(name, value)

        def symbol(name, value)
          return value if value.is_a?(Module)

          word(value) || refuse(name, "a name", value)
        end

        def text(name, value)
          value == false || value.is_a?(String) || value.respond_to?(:to_path) ? value : refuse(name, "text", value)
        end

        def list(name, value) = value == false || value.is_a?(Array) ? value : refuse(name, "an Array", value)

        def settings(name, value) = value.is_a?(Hash) ? value : refuse(name, "a Hash", value)

        def callable(name, value) = answering(name, value, :call)

        def coder(name, value) = value && answering(name, value, :dump, :load)

        def compressor(name, value) = value && answering(name, value, :deflate, :inflate)

        def serializer(name, value)
          known = ActiveSupport::Cache::SerializerWithFallback::SERIALIZERS.keys
          known.include?(word(value)) ? word(value) : answering(name, value, :dump, :load, or_else: known)
        end

        def client(name, value)
          is_plain = [String, Symbol, Numeric, Hash, TrueClass].any? { value.is_a?(_1) } && value != ""
          is_plain ? refuse(name, "a client, a pool or a Proc. An address goes in url:", value) : value
        end

        def url(name, value)
          return value.map { url(name, _1) } if value.is_a?(Array)

          value.is_a?(String) || (defined?(URI::Generic) && value.is_a?(URI::Generic)) ? value.to_s.strip : value
        end

        def pool(name, value)
          return boolean(name, value) unless value.is_a?(Hash)

          value.compact.to_h do |key, member|
            [key.to_sym, key.to_sym == :size ? count("pool's size", member) : duration("pool's #{key}", member)]
          end
        end

        def remote(name, value)
          return [remote(name, value.first), *value.drop(1)] if value.is_a?(Array) && value.any?

          word(value) || value
        end

        def place(name, value)
          truth(value) do
            next false if value.is_a?(String) && value.b.match?(NO_FILE)

            path = File.path(value) if value.is_a?(String) || value.respond_to?(:to_path)
            path&.match?(%r{\A(?!.*://)\s*\S}) ? value : refuse(name, "true, false or a path", value)
          end
        end

        def instrument(name, value)
          word(value) == :misses ? :misses : truth(value) { refuse(name, "true, :misses or false", value) }
        end

        private

        def word(value)
          value.to_s.b.strip.downcase[/\A\w+\z/]&.to_sym if value.is_a?(String) || value.is_a?(Symbol)
        end

        def answering(name, value, *methods, or_else: [])
          return value if !value.is_a?(String) && methods.all? { value.respond_to?(_1) }

          refuse(name, [*or_else.map(&:inspect), "an object with #{methods.join(" and ")}"].join(", or "), value)
        end
      end
    end
  end
end
