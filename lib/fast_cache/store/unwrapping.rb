# frozen_string_literal: true

module FastCache
  module Store
    # Stands between the store and Rails' public methods, so that with +instrument: false+ a call on
    # the general path also skips the wrappers that a tracer has put round them.
    module Unwrapping
      (Native::FastPath::METHODS - %i[read_multi fetch_multi]).each do |name|
        parameters = name == :write ? "name, value, options" : "name, options"
        module_eval(<<~RUBY, __FILE__, __LINE__ + 1)
          # def read(name, options, &)
          #   (own = @guard.unwrapped[:read]) ? own.bind_call(self, name, options, &) : super
          # end
          def #{name}(#{parameters}, &)
            (own = @guard.unwrapped[:#{name}]) ? own.bind_call(self, #{parameters}, &) : super
          end
        RUBY
      end

      def read_multi(...) = (own = @guard.unwrapped[:read_multi]) ? own.bind_call(self, ...) : super

      def fetch_multi(...) = (own = @guard.unwrapped[:fetch_multi]) ? own.bind_call(self, ...) : super
    end
  end
end
