# frozen_string_literal: true

module FastCache
  class Guard
    # Who listens to the events that the fast path would skip.
    module Subscribers
      # MemoryStore's counters emit nothing before Rails 8. A remote's do.
      SILENT = (ActiveSupport::VERSION::MAJOR >= 8 ? [] : %i[increment decrement]).freeze
      EVENT_NAMES = Native::FastPath::EVENTS.to_h { [_1, -"cache_#{_1}.active_support"] }.freeze
      # Otherwise every call must be taken for observed.
      KNOWABLE = ActiveSupport::Notifications::Fanout.method_defined?(:all_listeners_for)

      class << self
        # Whether a subscription to this pattern could hear any of them. nil is every event.
        def concerned?(pattern)
          return pattern.start_with?("cache_") if pattern.is_a?(String)

          pattern.nil? || EVENT_NAMES.any? { |_, name| pattern === name } # rubocop:disable Style/CaseEquality
        end

        # Each subscriber's events. Silenced ones count, since they can wake without a new subscription.
        def events_by_subscriber(notifier, silent)
          EVENT_NAMES.except(*silent).each_with_object({}.compare_by_identity) do |(event, name), found|
            listeners(notifier, name).each { (found[_1.delegate] ||= []) << event }
          end
        end

        private

        # The notifier's lock is refused to a signal handler, and to a finalizer that interrupts its holder.
        def listeners(notifier, name)
          notifier.all_listeners_for(name)
        rescue ThreadError
          by_name, others = %i[@string_subscribers @other_subscribers].map { notifier.instance_variable_get(_1) }
          (by_name.key?(name) ? by_name[name] : []) + others.select { _1.subscribed_to?(name) }
        end
      end
    end
  end
end
