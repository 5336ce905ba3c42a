# frozen_string_literal: true

module FastCache
  module Views
    # Whether anything would make use of a controller's +read_fragment+ event. Rails' own subscribers are
    # always there, and discard it unless +enable_fragment_cache_logging+ is set.
    class FragmentSubscribers
      NOTIFICATIONS = ActiveSupport::Notifications
      STRUCTURED_EVENT = { name: "action_controller.fragment_cache" }.freeze
      EVENT = %i[instrument_fragment_cache].freeze
      LOG = %i[read_fragment].freeze
      STRUCTURED = %i[read_fragment fragment_cache].freeze
      STRUCTURED_LOG = %i[fragment_cache].freeze

      # It is made anew when a patch to the notifier may have come.
      def self.of(controller)
        kept = Guard::Checked.once(ObjectSpace.internal_class_of(controller), :subscribers) { {} }
        kept[Native.code_changes] || kept.clear.store(Native.code_changes, new(controller))
      end

      def self.causes = defined?(ActionController::Base) ? new(ActionController::Base.allocate).causes : []

      def initialize(controller)
        @event = "read_fragment.#{controller.__send__(:instrument_name)}"
        @is_knowable = Guard::Subscribers::KNOWABLE && Guard::Checked.all?(controller, EVENT) &&
                       Guard::Overrides.on(NOTIFICATIONS, %i[instrument]).empty?
        @reported = nil
      end

      def empty? = listeners&.all? { discards?(kind_of(_1.delegate)) } || false

      def causes
        return [] if empty?

        subscribers = listeners.to_a.map(&:delegate).reject { kind_of(_1) }
        places = subscribers.map { Guard::Origin.of_object(_1, :read_fragment, :call, :start, :finish) }
        (places.map { "The subscriber #{Guard::Causes.place(_1)}" }.presence || ["The log or an event reporter"]).map do
          "#{_1} hears #{@event}, so fragments are read in Rails' own way: give the store instrument: :misses, " \
            "narrow the subscriber's pattern, or turn off enable_fragment_cache_logging."
        end
      end

      private

      # nil if that cannot be told.
      def listeners
        notifier = NOTIFICATIONS.notifier
        notifier.all_listeners_for(@event) if @is_knowable && notifier.instance_of?(NOTIFICATIONS::Fanout)
      end

      def kind_of(subscriber)
        case subscriber.class.name
        when "ActionController::LogSubscriber" then :log if Guard::Checked.all?(subscriber, LOG)
        when "ActionController::StructuredEventSubscriber"
          :structured if Guard::Checked.all?(subscriber, STRUCTURED)
        end
      end

      def discards?(kind)
        return kind == :log && !logging? unless kind == :structured

        entries = ActiveSupport.event_reporter.subscribers
        known, logs = @reported
        unless entries == known
          logs = entries.select { reported_to?(_1) }.map { log?(_1[:subscriber]) }
          @reported = [entries.dup, logs]
        end
        logs.empty? || (logs.all? && !logging?)
      end

      def reported_to?(entry) = !entry[:filter] || entry[:filter].call(STRUCTURED_EVENT)

      # From Rails 8.2 on, the log is a subscriber to structured events.
      def log?(subscriber)
        subscriber.instance_of?(ActionController::LogSubscriber) && Guard::Checked.all?(subscriber, STRUCTURED_LOG)
      end

      def logging? = ActionController::Base.enable_fragment_cache_logging
    end
  end
end
