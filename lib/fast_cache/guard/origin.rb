# frozen_string_literal: true

module FastCache
  class Guard
    # Where code comes from.
    module Origin
      METHOD = Kernel.instance_method(:method)
      TRUSTED_FOLDERS = [
        File.dirname(Object.const_source_location("ActiveSupport::Cache::Entry").first, 2),
        File.expand_path("..", __dir__),
        File.expand_path("../../active_support", __dir__)
      ].map { "#{_1}/" }.freeze

      class << self
        # Whether Active Support or this gem defined the method.
        def trusted?(method) = trusted_path?(method.source_location&.first)

        # "file:line" of the nearest caller that is neither.
        def of_caller
          Thread.each_caller_location do |frame|
            path = frame.absolute_path || frame.path
            return "#{frame.path}:#{frame.lineno}" unless trusted_path?(path) || path&.start_with?("<internal:")
          end
          nil
        end

        def of_method(method) = method.source_location&.first(2)&.join(":")

        # Of a Proc, or of the first of these methods that an object has from elsewhere, or of its class.
        def of_object(object, *names)
          return of_method(object) if Proc === object || Method === object

          method = names.select { object.respond_to?(_1) }.map { METHOD.bind_call(object, _1) }.find { !trusted?(_1) }
          (method && of_method(method)) || of_constant(Module === object ? object : object.class)
        end

        private

        def trusted_path?(path) = path&.start_with?(*TRUSTED_FOLDERS)

        def of_constant(mod)
          path, line = Object.const_source_location(mod.name) if mod.name
          "#{path}:#{line}" if line&.positive? && !trusted_path?(path)
        rescue NameError
          nil
        end
      end
    end
  end
end
