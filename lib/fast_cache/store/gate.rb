# frozen_string_literal: true

require_relative "causes"
require_relative "changes"
require_relative "overrides"
require_relative "subscribers"

module FastCache
  module Store
    # Decides which path a store's calls take. Rust asks once after each of the Changes.
    class Gate
      NOTIFICATIONS = ActiveSupport::Notifications

      # Rails' own public methods by name, where a wrapper is to be skipped.
      attr_reader :unwrapped

      def initialize(store, configuration)
        @store = store
        @configuration = configuration
        @unwrapped = {}
        store.options.extend(Changes::Options)
      end

      # :open, :closed, or :customized if Rust's own key expansion cannot be trusted either; the kinds
      # of call that something observes; and a frozen copy of the store's options.
      def verdict
        @configuration.tier.announce
        Changes.watch_modules_of(@store)
        @unwrapped = find_unwrapped unless @configuration.instrument
        [mode, observers.flat_map(&:calls).uniq, @store.options.dup.freeze]
      end

      # With +instrument: :misses+, what observers slow down is what the app asked them to see.
      def causes(options_are_ordinary)
        [*(observers if @configuration.instrument == true), *overrides,
         *([Causes::Options.new(@configuration.made_at)] unless options_are_ordinary && options_watched?),
         *([Causes::Coder.new(@configuration.custom_coder, @configuration.made_at)] if @configuration.custom_coder)]
      end

      private

      def mode
        return :customized if !options_watched? || overrides.any?

        @configuration.custom_coder ? :closed : :open
      end

      def overrides = Overrides.customizing(@store).map { Causes::Override.new(_1) }

      def options_watched?
        options = @store.options
        options.is_a?(Changes::Options) && options.instance_of?(Hash) && !options.empty? && options.default.nil? &&
          !options.default_proc
      end

      def find_unwrapped = Overrides.wrappers.to_h { [_1.name, Overrides.unwrapped(_1.name)] }

      def observers
        return [] unless @configuration.instrument

        subscribers + witnesses + Overrides.wrappers.map { Causes::Wrapper.new(_1) }
      end

      def subscribers
        notifier = NOTIFICATIONS.notifier
        if notifier.instance_of?(NOTIFICATIONS::Fanout) && Subscribers::KNOWABLE
          Subscribers.events_by_subscriber(notifier).map do |subscriber, events|
            Causes::Subscriber.new(subscriber, events)
          end
        else
          [Causes::Witness.new("The notifier #{Causes.place(Source.of_object(notifier, :listening?))}",
                               "use Rails' own")]
        end
      end

      def witnesses
        found = Overrides.on(NOTIFICATIONS, %i[instrument notifier]).map { [Causes.method_at(_1), "remove it"] }
        if @store.logger
          location = Changes::Logger.set_at || Source.of_object(@store.logger)
          found << ["The logger set #{Causes.place(location)}", "set it to nil"]
        end
        found.map { |subject, remedy| Causes::Witness.new(subject, remedy) }
      end
    end
  end
end
