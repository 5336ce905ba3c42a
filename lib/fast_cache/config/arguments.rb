# frozen_string_literal: true

require "active_support/core_ext/string/inflections"
require "did_you_mean/spell_checker"
require_relative "../log"
require_relative "kinds"
require_relative "options"

module FastCache
  module Config
    # Turns what a store is made with into a plain Hash, under Symbols, of values that need no more parsing.
    module Arguments
      class << self
        # +arguments+ are any URLs, then the options.
        def read(arguments)
          urls = arguments.dup
          given = symbolized((urls.pop if urls.last.nil? || urls.last.respond_to?(:to_hash)) || {})
          raise ArgumentError, "Give the URL as an argument or as url:, but not both" if urls.any? && given[:url]

          given[:url] = urls.size == 1 ? urls.first : urls unless urls.empty?
          parsed(without_mistakes(given))
        end

        # The option that an unknown name was probably meant to be.
        def meant_by(name)
          return if Options[name] || !name.is_a?(Symbol) || ActiveSupport::Cache::UNIVERSAL_OPTIONS.include?(name)

          plain = name.to_s.underscore.to_sym
          Options::ALL.each_value.find { _1.name == plain || _1.mistakes.include?(plain) }&.name ||
            DidYouMean::SpellChecker.new(dictionary: Options::ALL.keys).correct(plain).first
        end

        private

        def symbolized(hash) = {}.merge(hash.to_hash).transform_keys { _1.is_a?(String) ? _1.to_sym : _1 }

        def parsed(options)
          symbolized(options).each_with_object({}) do |(name, value), kept|
            option = Options[name]
            next kept[name] = value if option.nil? || (value.nil? && option.keeps_nil)

            kept[name] = nested(option, Kinds.public_send(option.kind, name, value)) unless value.nil?
          end
        end

        # These kinds hold the options of another store or of a client, which may be text too.
        def nested(option, value)
          return value unless %i[remote list settings].include?(option.kind)

          value.is_a?(Hash) ? parsed(value) : (value.is_a?(Array) && value.map { nested(option, _1) }) || value
        end

        # An unknown option stays, as in Rails, unless it is both a mistake and a secret.
        def without_mistakes(options)
          options.select do |name, value|
            meant = meant_by(name) or next true

            Log.warn("#{name}: is not an option, and has no effect. Did you mean #{meant}:?")
            !Secrets.option?(name, value)
          end
        end
      end
    end
  end
end
