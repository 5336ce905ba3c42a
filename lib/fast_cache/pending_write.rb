# frozen_string_literal: true

require_relative "build"

module FastCache
  # What a +fetch+ block is given on the fast path. Few blocks look at it, so the store's options and the
  # call's are merged only on demand.
  class PendingWrite < ActiveSupport::Cache::WriteOptions
    include Build::Methods

    def initialize(defaults, given) # rubocop:disable Lint/MissingSuper
      @options = given
      @defaults = defaults
      @ticket = nil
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
      @options = @defaults.merge(@options || {}) if @defaults
      @defaults = nil
    end
  end
  private_constant :PendingWrite
end
