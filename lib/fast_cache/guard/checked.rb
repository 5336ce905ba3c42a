# frozen_string_literal: true

require "zlib"
require_relative "checked_methods"

module FastCache
  class Guard
    # Whether a method of Rails or of another gem is, line for line, one that we have read. Only then may its
    # work be done in another way. An override, a patch and a newer release all fail alike.
    module Checked
      @verdicts = {}
      @others = {}

      class << self
        # For an object's own methods, past any that this gem has put in front.
        def all?(object, names) = names.all? { method?(Origin::METHOD.bind_call(object, _1), _1) }
        def all_in?(mod, names) = names.all? { method?(mod.instance_method(_1), _1) }

        def method?(method, name = method.name)
          method = method.super_method if method.owner.is_a?(Front)
          verdicts = @verdicts[name] ||= {}
          verdicts.fetch(place = method.source_location) { verdicts[place] = judge(method, name) }
        end

        def known?(method, name = method.name) = METHODS.fetch(name).include?(digest(method))

        # The methods that have failed so far, as text.
        def others = @others.values

        # Of its code, without comments and indentation. nil if that cannot be read.
        def digest(method)
          first, _, last = RubyVM::InstructionSequence.of(method)&.to_a&.dig(4, :code_location)
          path = method.source_location&.first
          return unless first && File.file?(path)

          lines = File.readlines(path, mode: "rb")[(first - 1)...last].to_a.map(&:strip)
          format("%08x", Zlib.crc32(lines.grep_v(/\A(#(?!\{)|\z)/n).join("\n")))
        end

        private

        def judge(method, name)
          known?(method, name).tap { @others[[name, method.source_location]] = Causes.method_at(method) unless _1 }
        end
      end

      # Extends each module that this gem prepends to another's.
      module Front; end
    end
  end
end
