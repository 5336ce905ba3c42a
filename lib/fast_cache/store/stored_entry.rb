# frozen_string_literal: true

module FastCache
  module Store
    # An Entry read from the table. It skips Entry's keyword arguments and its +Time.now+.
    class StoredEntry < ActiveSupport::Cache::Entry
      def initialize(value, expires_at, version) # rubocop:disable Lint/MissingSuper
        @value = value
        @version = version
        @created_at = 0.0
        @expires_in = expires_at
      end

      def expired?
        @expires_in && Native.reached?(@expires_in)
      end
    end
  end
end
