# frozen_string_literal: true

require_relative "changes"
require_relative "events"
require_relative "overrides"

module FastCache
  module Store
    # Decides which path a store's calls take. Rust asks once after each of the Changes.
    class Gate
      [Overrides::BASE, Overrides::ENTRY, *Overrides::KEY_CLASSES].each { _1.extend(Changes::Methods) }
      Overrides::BASE.prepend(Changes::Logger)
      Overrides::BASE.singleton_class.prepend(Changes::Logger)
      ActiveSupport::Notifications.extend(Changes::SingletonMethods)
      ActiveSupport::Notifications.singleton_class.prepend(Changes::Notifier)
      ActiveSupport::Notifications::Fanout.prepend(Changes::Subscriptions)

      def initialize(store, custom_coder:)
        @store = store
        @custom_coder = custom_coder
        store.options.extend(Changes::Options)
      end

      # :fast, :general, or :customized if Rust's own key expansion cannot be trusted either;
      # and a frozen copy of the store's options.
      def mode_and_options
        options = @store.options
        return [:customized, options.dup.freeze] if !watched?(options) || Overrides.any?(@store)

        [@custom_coder || @store.logger || subscribed? ? :general : :fast, options.dup.freeze]
      end

      private

      def watched?(options)
        options.is_a?(Changes::Options) && options.instance_of?(Hash) && options.default.nil? && !options.default_proc
      end

      # Silenced subscribers count, since they can wake without a new subscription.
      def subscribed?
        notifier = ActiveSupport::Notifications.notifier
        !notifier.instance_of?(ActiveSupport::Notifications::Fanout) ||
          Overrides.on?(ActiveSupport::Notifications, %i[instrument notifier]) ||
          EVENTS.each_value.any? { listened_to?(notifier, _1) }
      end

      # The notifier's lock is refused to a signal handler, and to a finalizer that interrupts its holder.
      def listened_to?(notifier, name)
        notifier.all_listeners_for(name).any?
      rescue ThreadError
        by_name, others = %i[@string_subscribers @other_subscribers].map { notifier.instance_variable_get(_1) }
        (by_name.key?(name) && by_name[name].any?) || others.any? { _1.subscribed_to?(name) }
      end
    end
  end
end
