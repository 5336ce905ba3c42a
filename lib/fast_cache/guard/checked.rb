# frozen_string_literal: true

require "objspace"
require "zlib"
require_relative "../watch"
require_relative "checked_methods"

module FastCache
  class Guard
    # Whether a method of Rails or of another gem is, line for line, one that we have read. Only then may its
    # work be done in another way. An override, a patch and a newer release all fail alike.
    module Checked
      WATCH = Watch.new([*METHODS.keys, :updated_at]) { @changes += 1 }
      @changes = 0
      @verdicts = {}
      @others = {}

      class << self
        # For an object's own methods, past any that this gem has put in front. +names+ must be a constant.
        def all?(object, names) = all_in?(ObjectSpace.internal_class_of(object), names)

        def all_in?(mod, names) = once(mod, names) { names.all? { method?(mod.instance_method(_1), _1) } }

        # The block's result, which is kept until any such method of any module that has been asked about changes.
        def once(mod, topic)
          return yield if mod.singleton_class? || mod.frozen?

          kept = mod.instance_variable_get(:@fast_cache_checks)
          unless kept && kept[:changes] == @changes
            kept = mod.instance_variable_set(:@fast_cache_checks, { changes: @changes }.compare_by_identity)
            WATCH.cover(mod.ancestors - Object.ancestors)
          end
          kept.fetch(topic) { kept[topic] = yield }
        end

        def method?(method, name = method.name)
          method = method.super_method if method.owner.is_a?(Front)
          verdicts = @verdicts[name] ||= {}
          is_known = verdicts.fetch(place = method.source_location) { verdicts[place] = known?(method, name) }
          @others[[name, place]] = [method.owner, Causes.method_at(method)] unless is_known
          is_known
        end

        def known?(method, name = method.name) = METHODS.fetch(name).include?(digest(method))

        # The methods that have failed and are still there, as text.
        def others = @others.to_a.filter_map { |(name, place), (owner, text)| text if still_in?(owner, name, place) }

        # Of its code, without comments and indentation. nil if that cannot be read.
        def digest(method)
          first, _, last = RubyVM::InstructionSequence.of(method)&.to_a&.dig(4, :code_location)
          path = method.source_location&.first
          return unless first && File.file?(path)

          lines = File.readlines(path, mode: "rb")[(first - 1)...last].to_a.map(&:strip)
          format("%08x", Zlib.crc32(lines.grep_v(/\A(#(?!\{)|\z)/n).join("\n")))
        end

        private

        # After a code reload, its name is another module's.
        def still_in?(owner, name, place)
          owner = owner.name.safe_constantize || owner if owner.name
          method = owner.instance_method(name)
          [method, method.super_method].compact.any? { _1.source_location == place }
        rescue NameError
          false
        end
      end

      # Extends each module that this gem prepends to another's.
      module Front; end
    end
  end
end
