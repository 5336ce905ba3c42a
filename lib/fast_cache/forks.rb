# frozen_string_literal: true

require "active_support/fork_tracker"

module FastCache
  # Calls +after_fork+, in each forked child, on whatever has threads or connections of its own.
  module Forks
    WATCHED = ObjectSpace::WeakMap.new

    def self.watch(object) = WATCHED[object] = object
    def self.tell = WATCHED.keys.each(&:after_fork) # rubocop:disable Style/HashEachMethods -- each may make another

    # Process.daemon forks without telling ForkTracker.
    module Daemon
      def daemon(*) = super.tap { Forks.tell }
    end

    ActiveSupport::ForkTracker.after_fork { tell }
    Process.singleton_class.prepend(Daemon)
  end
  private_constant :Forks
end
