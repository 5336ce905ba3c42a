# frozen_string_literal: true

require "objspace"
require_relative "overrides"
require_relative "subscribers"

module FastCache
  class Guard
    # Hooks on what can open or close a fast path, where looking on each call would cost a tenth of a
    # hit or more. Each only tells Rust to ask the Guard again, after the change is made.
    module Changes
      def self.made(&) = Cleanup.ensuring(-> { Native.reconsider }, &)

      def self.made_to_code(&) = Cleanup.ensuring(-> { Native.reconsider_code }, &)

      def self.after(*names, tell: :made)
        Module.new do
          # Defined from source, since a method made from a block cannot be called in a Ractor.
          module_eval(names.map { "def #{_1}(...); Changes.#{tell} { super }; end" }.join("\n"), __FILE__, __LINE__)
          private(*names.grep(/method_/)) # rubocop:disable Style/AccessModifierDeclarations
        end
      end

      Methods = after(:method_added, :method_removed, :include, :prepend, tell: :made_to_code)
      SingletonMethods = after(:singleton_method_added, :singleton_method_removed, :extend, tell: :made_to_code)
      Notifier = after(:notifier=)
      Options = after(:[]=, :clear, :compact!, :default=, :default_proc=, :delete, :delete_if, :filter!, :keep_if,
                      :merge!, :reject!, :replace, :select!, :shift, :store, :transform_keys!, :transform_values!,
                      :update)

      # Also keeps the place, for +explain+.
      module Logger
        singleton_class.attr_accessor :set_at

        def logger=(logger)
          Logger.set_at = Origin.of_caller
          Changes.made { super }
        end
      end

      # Apps subscribe to other events in every request, as to count queries, and that must cost nothing here.
      module Subscriptions
        def subscribe(pattern = nil, ...) = Subscribers.concerned?(pattern) ? Changes.made { super } : super

        def unsubscribe(subscriber)
          pattern = subscriber.respond_to?(:pattern) ? subscriber.pattern : subscriber
          # A Regexp is kept inside a Matcher, which is slower to ask.
          pattern = pattern.pattern if pattern.respond_to?(:pattern)
          Subscribers.concerned?(pattern) ? Changes.made { super } : super
        end
      end

      notifications = ActiveSupport::Notifications
      [Overrides::BASE, Overrides::ENTRY, notifications.singleton_class, *Overrides::KEY_CLASSES].each do |mod|
        mod.extend(Methods)
      end
      [Overrides::BASE, Overrides::BASE.singleton_class].each { _1.prepend(Logger) }
      notifications.extend(SingletonMethods).singleton_class.prepend(Notifier)
      notifications::Fanout.prepend(Subscriptions)

      # A module that is already in place can gain a method later.
      def self.watch_modules_of(store)
        # Asking for the singleton class would make one, and slow every call site that meets several stores.
        classes = [ObjectSpace.internal_class_of(store), Overrides::ENTRY, ActiveSupport::Notifications.singleton_class]
        (classes.flat_map(&:ancestors) - Module.ancestors).each do |mod|
          mod.extend(Methods) unless mod.is_a?(Class) || mod.is_a?(Methods) || mod.frozen?
        end
      end
    end
  end
end
