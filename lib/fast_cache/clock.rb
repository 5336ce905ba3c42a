# frozen_string_literal: true

require_relative "cleanup"
require_relative "watch"

module FastCache
  # Rust reads the system clock, except while something has replaced +Time.now+, as +travel_to+,
  # Timecop and stubs do. Then it calls +Time.now+.
  module Clock
    # For Time's class methods, and any module that is put in front of them.
    WATCH = Watch.new(%i[now singleton_method_added]) { check }

    # Notices +Time.now+ being defined or aliased. It is prepended, since another such hook may not call +super+.
    module Redefinition
      private

      def singleton_method_added(name)
        Clock.check if name == :now
        super
      end
    end

    class << self
      def check
        WATCH.cover(Time.singleton_class.ancestors.take_while { _1 != Time.singleton_class } << Time.singleton_class)
        Native.ask_ruby_for_time(!Time.respond_to?(:now) || !replacement.nil?)
      end

      # The method because of which Rust must ask Ruby, if any.
      def replacement
        now, hook = %i[now singleton_method_added].map { Time.singleton_class.instance_method(_1) }
        path, = now.source_location
        return now unless now.original_name == :now && (path.nil? || path.start_with?("<internal:"))

        hook unless hook.owner == Redefinition
      end
    end

    Time.singleton_class.prepend(Redefinition)
    check
  end
  private_constant :Clock
end
