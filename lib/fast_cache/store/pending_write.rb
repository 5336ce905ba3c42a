# frozen_string_literal: true

module FastCache
  module Store
    # What a +fetch+ block is given on the fast path. Few blocks look at it, so the store's options
    # and the call's are merged only on demand.
    class PendingWrite < ActiveSupport::Cache::WriteOptions
      def initialize(store, defaults, options) # rubocop:disable Lint/MissingSuper
        @options = options
        @store = store
        @defaults = defaults
      end

      ActiveSupport::Cache::WriteOptions.public_instance_methods(false).each do |name|
        define_method(name) do |*arguments|
          merge
          super(*arguments)
        end
      end

      # The options to write with. As in Rails, the defaults from before the block apply.
      def options_given(current_defaults)
        merge unless current_defaults.equal?(@defaults)
        @options
      end

      private

      def merge
        @options = @defaults.merge(@store.__send__(:normalize_options, @options || {})) if @defaults
        @defaults = nil
      end
    end
  end
end
