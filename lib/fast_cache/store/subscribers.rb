# frozen_string_literal: true

require_relative "calls"

module FastCache
  module Store
    # Who listens to the events that the fast path would skip.
    module Subscribers
      # Otherwise every call must be taken for observed.
      KNOWABLE = %i[all_listeners_for clear_cache].all? do |name|
        ActiveSupport::Notifications::Fanout.instance_methods(false).include?(name)
      end

      class << self
        # Each subscriber's events. Silenced ones count, since they can wake without a new subscription.
        def events_by_subscriber(notifier)
          Calls::EVENT_NAMES.each_with_object({}.compare_by_identity) do |(event, name), found|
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
