# frozen_string_literal: true

module FastCache
  module Remote
    # Leave to copy one key, taken before the remote is read, since a notice can overtake the reply
    # that it outdates.
    class FillTicket
      # +token+ is nil while no copy may be kept. +tracked+ is whether a change would bring a notice.
      attr_reader :token, :lease, :tracked

      def initialize(token, seconds, tracked)
        @token = token
        @taken_at = Native.uptime
        @lease = @taken_at + seconds
        @tracked = tracked
        @gone_at = nil
      end

      # Takes Redis's answer to PTTL, because its notice of an expiry can come minutes late.
      def limit(milliseconds)
        return self if milliseconds.nil? || milliseconds == -1

        @gone_at = @taken_at + (milliseconds / 1000.0)
        @lease = @gone_at if @gone_at < @lease
        self
      end

      # When the remote drops the key, as Time.now counts.
      def remote_deadline = @gone_at && (Time.now.to_f + (@gone_at - Native.uptime))
    end
  end
end
