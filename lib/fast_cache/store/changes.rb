# frozen_string_literal: true

module FastCache
  module Store
    # Hooks on everything that can open or close a fast path. Each only tells Rust to ask the Gate
    # again, after the change is made.
    module Changes
      def self.after(*names)
        Module.new do
          # Defined from source, since a method made from a block cannot be called in a Ractor.
          module_eval(names.map { "def #{_1}(...); super; ensure; Native.reconsider; end" }.join("\n"),
                      __FILE__, __LINE__ - 1)
          private(*names.grep(/method_/)) # rubocop:disable Style/AccessModifierDeclarations
        end
      end

      Methods = after(:method_added, :method_removed, :method_undefined, :include, :prepend)
      SingletonMethods = after(:singleton_method_added, :singleton_method_removed, :singleton_method_undefined, :extend)
      Logger = after(:logger=)
      Notifier = after(:notifier=)
      Options = after(:[]=, :clear, :compact!, :default=, :default_proc=, :delete, :delete_if, :filter!, :keep_if,
                      :merge!, :reject!, :replace, :select!, :shift, :store, :transform_keys!, :transform_values!,
                      :update)

      # Fanout calls this on every subscribe and unsubscribe, holding its lock.
      module Subscriptions
        def clear_cache(name = nil)
          super
        ensure
          Native.reconsider unless name.is_a?(String) && !name.start_with?("cache_")
        end
      end
    end
  end
end
