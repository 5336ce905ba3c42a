# frozen_string_literal: true

require_relative "cleanup"

module FastCache
  # Rust reads the system clock, except while something has replaced +Time.now+, as +travel_to+,
  # Timecop and stubs do. Then it calls +Time.now+.
  module Clock
    # Notices +Time.now+ being defined or aliased. It is prepended, since another such hook may not call +super+.
    module Redefinition
      private

      def singleton_method_added(name)
        Clock.check if name == :now
        super
      end
    end

    # Notices a module put in front of Time's class methods, which may gain a +now+ at any time.
    module Prepending
      def prepend(*)
        Cleanup.ensuring(-> { Clock.check }) { super }
      end
    end

    def self.check
      now = Time.singleton_class.instance_method(:now) if Time.respond_to?(:now)
      built_in = now&.original_name == :now && (now.source_location&.first || "<internal:").start_with?("<internal:")
      Native.ask_ruby_for_time(!built_in || Time.singleton_class.ancestors.first(2) != [Redefinition,
                                                                                        Time.singleton_class])
    end

    Time.singleton_class.prepend(Redefinition)
    Time.singleton_class.extend(Prepending)
    check
  end
  private_constant :Clock
end
