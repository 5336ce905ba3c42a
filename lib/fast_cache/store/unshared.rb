# frozen_string_literal: true

module FastCache
  module Store
    # The tier methods that matter only to SharedTier, as every other tier has them.
    module Unshared
      def reading = yield
      def handle_expired(_store, entry, _key, _options) = yield entry
      def host_flights = nil
      def announce = nil
    end
  end
end
