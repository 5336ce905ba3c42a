# frozen_string_literal: true

module FastCache
  module Store
    # Finds methods that someone other than Rails or this gem has defined, and that the fast path
    # would skip: in a subclass, on one instance, or patched in.
    module Overrides
      BASE = ActiveSupport::Cache::Store
      ENTRY = ActiveSupport::Cache::Entry
      # The classes whose instances Rust expands as keys.
      KEY_CLASSES = [String, Symbol, Integer, NilClass, Array].freeze
      STORE_METHODS = (BASE.instance_methods(false) + BASE.private_instance_methods(false) - [:initialize]).freeze
      ENTRY_METHODS = %i[initialize value expired? expires_at mismatched?].freeze

      TRUSTED_FOLDERS = [
        File.dirname(Object.const_source_location("ActiveSupport::Cache::Entry").first, 2),
        File.expand_path("..", __dir__),
        File.expand_path("../../active_support", __dir__)
      ].map { "#{_1}/" }.freeze

      class << self
        def any?(store)
          on?(store, STORE_METHODS) ||
            ENTRY_METHODS.any? { foreign?(ENTRY.instance_method(_1)) } ||
            KEY_CLASSES.any? { key_class_patched?(_1) }
        end

        def on?(object, names)
          names.any? { !object.respond_to?(_1, true) || foreign?(object.method(_1)) }
        end

        private

        def key_class_patched?(key_class)
          key_class.method_defined?(:cache_key) || key_class.method_defined?(:cache_version) ||
            !trusted?(key_class.instance_method(:to_param))
        end

        def foreign?(method)
          method = method.super_method while method && !(Object <= method.owner) && trusted?(method)
          !method.nil? && !(Object <= method.owner)
        end

        def trusted?(method)
          method.source_location&.first&.start_with?(*TRUSTED_FOLDERS)
        end
      end
    end
  end
end
