# frozen_string_literal: true

module FastCache
  module Views
    # Whether anything would make use of a controller's +read_fragment+ event. Rails' own subscribers are
    # always there, and discard it unless +enable_fragment_cache_logging+ is set.
    class FragmentSubscribers
      NOTIFICATIONS = ActiveSupport::Notifications
      STRUCTURED_EVENT = { name: "action_controller.fragment_cache" }.freeze

      def self.cause
        return unless defined?(ActionController::Base) && !new(ActionController::Base.allocate).empty?

        "A subscriber or the log hears read_fragment.action_controller, so fragments are read in Rails' own way: " \
          "narrow the subscriber's pattern, or turn off enable_fragment_cache_logging."
      end

      def initialize(controller)
        @event = "read_fragment.#{controller.__send__(:instrument_name)}"
        @is_knowable = Guard::Subscribers::KNOWABLE && Guard::Checked.all?(controller, %i[instrument_fragment_cache]) &&
                       Guard::Overrides.on(NOTIFICATIONS, %i[instrument]).empty?
        @listeners = @kinds = @entries = @reported = nil
      end

      def empty?
        notifier = NOTIFICATIONS.notifier
        return false unless @is_knowable && notifier.instance_of?(NOTIFICATIONS::Fanout)

        listeners = notifier.all_listeners_for(@event)
        @kinds = (@listeners = listeners).map { kind_of(_1.delegate) } unless listeners.equal?(@listeners)
        @kinds.all? { discards?(_1) }
      end

      private

      def kind_of(subscriber)
        case subscriber.class.name
        when "ActionController::LogSubscriber" then :log if Guard::Checked.all?(subscriber, %i[read_fragment])
        when "ActionController::StructuredEventSubscriber"
          :structured if Guard::Checked.all?(subscriber, %i[read_fragment fragment_cache])
        end
      end

      def discards?(kind)
        return kind == :log && !logging? unless kind == :structured

        entries = ActiveSupport.event_reporter.subscribers
        unless entries == @entries
          @reported = (@entries = entries.dup).select { reported_to?(_1) }.map { log?(_1[:subscriber]) }
        end
        @reported.empty? || (@reported.all? && !logging?)
      end

      def reported_to?(entry) = !entry[:filter] || entry[:filter].call(STRUCTURED_EVENT)

      # From Rails 8.2 on, the log is a subscriber to structured events.
      def log?(subscriber)
        subscriber.instance_of?(ActionController::LogSubscriber) && Guard::Checked.all?(subscriber, %i[fragment_cache])
      end

      def logging? = ActionController::Base.enable_fragment_cache_logging
    end
  end
end
