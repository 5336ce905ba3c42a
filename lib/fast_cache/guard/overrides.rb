# frozen_string_literal: true

require_relative "checked"
require_relative "origin"

module FastCache
  class Guard
    # Finds methods that someone other than Rails or this gem has defined, and that the fast path
    # would skip: in a subclass, on one instance, or patched in.
    module Overrides
      BASE = ActiveSupport::Cache::Store
      ENTRY = ActiveSupport::Cache::Entry
      # The classes whose instances Rust expands as keys without asking them.
      KEY_CLASSES = [String, Symbol, Integer, Array].freeze

      # Those of the base class that the fast path stands in for.
      PUBLIC_METHODS = Native::FastPath::METHODS.freeze
      BASE_METHODS = (BASE.instance_methods(false) + BASE.private_instance_methods(false)).freeze
      # Those that a patch may have replaced before this file was loaded, and then all of Rails' others.
      STORE_METHODS = (
        (PUBLIC_METHODS +
         %i[options merged_options normalize_options normalize_key namespace_key expanded_key normalize_version
            expanded_version read_entry write_entry delete_entry read_multi_entries write_multi_entries
            delete_multi_entries serialize_entry deserialize_entry handle_expired_entry get_entry_value
            save_block_result_to_cache instrument instrument_multi]) |
        (BASE_METHODS.select { Origin.trusted?(BASE.instance_method(_1)) } - [:initialize])
      ).freeze
      # The base class's own are never run, or are run by the fast path too.
      NEVER_SKIPPED = %i[increment decrement delete_matched cleanup clear read_counter write_counter].freeze
      # Datadog's, on Rails 8.
      KEY_TRACER = %i[normalize_key merged_options].freeze
      ENTRY_METHODS = %i[initialize value expired? expires_at mismatched?].freeze

      class << self
        # The methods that may change how keys, options or entries are made.
        def customizing(store)
          on(store, STORE_METHODS).reject { harmless?(_1) } +
            ENTRY_METHODS.flat_map { foreign(ENTRY.instance_method(_1)) } +
            KEY_CLASSES.flat_map { on_key_class(_1) }
        end

        # Whether a tracer notes each key as it is made, for its events. It changes neither keys nor options.
        def traces_keys?(store) = on(store, KEY_TRACER).any? { key_tracer?(_1) }

        def coding?(store) = on(store, %i[serialize_entry deserialize_entry]).any?

        # Those put round the base class's public methods, as tracers do.
        def wrappers = PUBLIC_METHODS.flat_map { foreign(BASE.instance_method(_1)) }

        # Rails' own method beneath its wrappers, if it was kept.
        def unwrapped(name)
          names = BASE.instance_methods(false) + BASE.private_instance_methods(false)
          aliases = names.map { BASE.instance_method(_1) }
          (chain(BASE.instance_method(name)) + aliases).find { _1.original_name == name && Origin.trusted?(_1) }
        end

        def on(object, names)
          names.select { object.respond_to?(_1, true) }.flat_map { foreign(Origin::METHOD.bind_call(object, _1)) }
        end

        private

        def in_base?(method) = BASE <= method.owner

        def harmless?(method)
          wrapper?(method) || key_tracer?(method) || (in_base?(method) && NEVER_SKIPPED.include?(method.name))
        end

        def key_tracer?(method) = KEY_TRACER.include?(method.name) && Checked.known?(method)

        def wrapper?(method) = in_base?(method) && PUBLIC_METHODS.include?(method.name)

        def on_key_class(key_class)
          asked = [:cache_key, :cache_version, *(:to_a unless key_class == Array)]
          asked.select { key_class.method_defined?(_1) }.map { key_class.instance_method(_1) } +
            [key_class.instance_method(:to_param)].reject { Origin.trusted?(_1) }
        end

        def foreign(method) = chain(method).reject { Origin.trusted?(_1) }

        def chain(method)
          methods = []
          while method && !(Object <= method.owner)
            methods << method
            method = method.super_method
          end
          methods
        end
      end
    end
  end
end
