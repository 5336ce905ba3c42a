# frozen_string_literal: true

module FastCache
  module Remote
    # A +single_flight+ lease on a remote's key. This process's changes end the native lease inside it.
    # Another client's show as a difference in what the remote holds.
    class Lease
      def initialize(native)
        @native = native
        @state = nil
      end

      def found(entry, options) = @state = state_of(entry, options)

      def unchanged?(entry, options) = state_of(entry, options) == @state

      def number = [@native.number, @state]

      def held? = @native.held?

      def own=(own)
        @native.own = own
      end

      def release = @native.release

      private

      # Each renewal of a race window moves the deadline, and is no change.
      def state_of(entry, options)
        return unless entry

        is_stale = entry.expires_at && Native.reached?(entry.expires_at - options[:race_condition_ttl].to_i)
        [entry.version, is_stale ? :stale : entry.expires_at]
      end
    end
  end
end
