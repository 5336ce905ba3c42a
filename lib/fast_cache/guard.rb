# frozen_string_literal: true

require_relative "guard/causes"
require_relative "guard/changes"
require_relative "guard/overrides"
require_relative "guard/subscribers"

module FastCache
  # Decides which path a store's calls take. Rust asks once after each of the Changes.
  class Guard
    NOTIFICATIONS = ActiveSupport::Notifications

    # The methods that others have defined, as of one count of changes to code. Finding them is slow.
    Patches = Struct.new(:code_changes, :overrides, :wrappers, :on_notifications, :traces_keys)

    # Rails' own public methods by name, where a wrapper is to be skipped.
    attr_reader :unwrapped

    def initialize(store, settings)
      @store = store
      @settings = settings
      @silent = settings.remote ? [] : Subscribers::SILENT
      @unwrapped = {}
      @patches = @unusual = nil
      store.options.extend(Changes::Options)
    end

    # +mode+ is :open, :closed, or :customized if Rust's own key expansion cannot be trusted either.
    # +events+ and +methods+ are those that something observes.
    def verdict
      seen = observers
      { mode:, events: seen.flat_map(&:events) - @silent, methods: seen.flat_map(&:wrapped),
        defaults: @store.options.dup.freeze }
    end

    # With +instrument: :misses+, what observers slow down is what the app asked them to see.
    def causes(options_are_ordinary)
      [*(observers if @settings[:instrument] == true), *patches.overrides.map { Causes::Override.new(_1) },
       *[@unusual].compact,
       *([Causes::Options.new(@settings.made_at)] unless options_are_ordinary && options_watched?),
       *[Clock.replacement].compact.reject { Origin.trusted?(_1) }.map { Causes::Clock.new(_1) },
       *([Causes::Coder.new(@settings.custom_coder, @settings.made_at)] if @settings.custom_coder)]
    end

    # Rust calls this for each that it leaves to Rails while the path is open.
    def note_unusual_call
      @unusual = Causes::Unusual.new(Origin.of_caller) if @unusual.nil?
    end

    def forget_unusual_calls
      @unusual = nil
    end

    def traces_keys? = patches.traces_keys

    private

    def mode
      return :customized if patches.overrides.any? || !options_watched?

      @settings.custom_coder ? :closed : :open
    end

    def patches
      code_changes = Native.code_changes
      return @patches if @patches&.code_changes == code_changes

      Changes.watch_modules_of(@store)
      wrappers = Overrides.wrappers
      @unwrapped = wrappers.to_h { [_1.name, Overrides.unwrapped(_1.name)] } unless @settings[:instrument]
      @patches = Patches.new(code_changes, Overrides.customizing(@store), wrappers,
                             Overrides.on(NOTIFICATIONS, %i[instrument notifier]), Overrides.traces_keys?(@store))
    end

    def options_watched?
      options = @store.options
      options.is_a?(Changes::Options) && options.instance_of?(Hash) && !options.empty? && options.default.nil? &&
        !options.default_proc
    end

    def observers
      @settings[:instrument] ? subscribers + witnesses + patches.wrappers.map { Causes::Wrapper.new(_1) } : []
    end

    def subscribers
      notifier = NOTIFICATIONS.notifier
      if notifier.instance_of?(NOTIFICATIONS::Fanout) && Subscribers::KNOWABLE
        Subscribers.events_by_subscriber(notifier, @silent).map { Causes::Subscriber.new(_1, _2) }
      else
        [Causes::Witness.new("The notifier #{Causes.place(Origin.of_object(notifier, :listening?))}", "use Rails' own")]
      end
    end

    def witnesses
      found = patches.on_notifications.map { [Causes.method_at(_1), "remove it"] }
      if @store.logger
        location = Changes::Logger.set_at || Origin.of_object(@store.logger)
        found << ["The logger set #{Causes.place(location)}", "set it to nil"]
      end
      found.map { |subject, remedy| Causes::Witness.new(subject, remedy) }
    end
  end
  private_constant :Guard
end
