# frozen_string_literal: true

module FastCache
  module Remote
    # A +single_flight+ lease on a remote's key. This host's changes end the native lease inside it, and
    # another's delete takes away its lock. Other changes show as a difference in what the remote holds.
    class Lease
      # +state+ and +bytes+ are of what the remote held when it was taken.
      attr_reader :key, :state, :bytes
      # The fleet's lock, while this caller has it.
      attr_accessor :lock

      def initialize(native, source, key)
        @native = native
        @source = source
        @key = key
        @options = @state = @bytes = @lock = @overtaken = nil
      end

      def found(entry, options)
        @options = options
        @bytes = entry&.bytes
        @state = (state_of(entry) unless gone?(entry))
      end

      # Whether what the remote now holds is no change. Of two sets of bytes, only a race window's renewal is none.
      def allows?(entry)
        return gone?(entry) unless @state

        state_of(entry) == @state && (entry.bytes == @bytes || (@state.last == :stale && race_ttl.positive?))
      end

      # These two may ask the remote.
      def intact? = @lock&.spent? || (held? && !(@overtaken ||= @lock&.taken_away?))

      def release_if_changed
        release if held? && !allows?(@source.read(@key, @options))
      end

      # Whether another host's delete has been found to have ended it.
      def overtaken? = @overtaken
      def outcome = @native.outcome
      def number = [@native.number, @state]
      def held? = @native.held?

      def own=(own)
        @native.own = own
      end

      def release = @native.release

      private

      def race_ttl = @options[:race_condition_ttl].to_i

      # To remove an entry that has expired for good is no change.
      def gone?(entry)
        entry.nil? || (entry.expired? && (entry.stale? || !Native.race_deadline(entry.expires_at, race_ttl)))
      end

      # Each renewal of a race window moves the deadline, and is no change.
      def state_of(entry)
        return unless entry

        is_stale = entry.expires_at && Native.reached?(entry.expires_at - race_ttl)
        [entry.version, is_stale ? :stale : entry.expires_at]
      end
    end
  end
end
