# frozen_string_literal: true

module FastCache
  module Store
    # Methods that ActiveSupport::Cache::Store has from Rails 8.1 on.
    module Backports
      # @return [Integer, nil] the counter's value
      def read_counter(name, **options)
        read(name, options.merge(raw: true))&.to_i
      end

      # Sets a counter, in a form that {#increment} can change.
      # @return [Boolean]
      def write_counter(name, value, **options)
        write(name, value.to_i, options.merge(raw: true))
      end

      # @return [Object] the namespace used when a call gives none
      def namespace
        options[:namespace]
      end

      def namespace=(namespace)
        options[:namespace] = namespace
      end
    end
  end
end
