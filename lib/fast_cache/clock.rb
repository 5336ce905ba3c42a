# frozen_string_literal: true

module FastCache
  # Rust reads the system clock until something replaces +Time.now+, as +travel_to+, Timecop and
  # stubs do. From then on it calls +Time.now+.
  module Clock
    # Notices +Time.now+ being defined or aliased.
    module Redefinition
      private

      def singleton_method_added(name)
        Native.ask_ruby_for_time if name == :now && equal?(Time)
        super
      end
    end

    # Notices a module put in front of Time's class methods. It may gain a +now+ at any time.
    module Prepending
      def prepend(*)
        Native.ask_ruby_for_time if equal?(Time.singleton_class)
        super
      end
    end

    def self.replaced?
      file, = Time.method(:now).source_location
      !(file.nil? || file.start_with?("<internal:")) || Time.singleton_class.ancestors.first != Time.singleton_class
    end

    Time.extend(Redefinition)
    Time.singleton_class.extend(Prepending)
    Native.ask_ruby_for_time if replaced?
  end
  private_constant :Clock
end
