# frozen_string_literal: true

module FastCache
  module Remote
    # Says how far a table's copies are to be trusted. This one hears of no changes, so each copy is served
    # for +max_staleness+. Redis::Feed listens.
    #
    #   :idle        not used yet in this process      nothing is served
    #   :connecting  notices may have been missed      nothing is served
    #   :listening   every server reports changes      served for max_staleness after the last answered ping
    #   :untracked   some server never will            each copy is served for max_staleness
    class Feed
      # How long a copy that is asked for now may be served, in uptimes. +served_until+ is nil while none may
      # be kept. +tracked+ is whether a change would bring a notice.
      Term = Struct.new(:asked_at, :served_until, :tracked, :gone_at) do
        # Takes Redis's answer to PTTL, because its notice of an expiry can come minutes late.
        def within(milliseconds)
          return self if milliseconds.nil? || milliseconds == -1

          self.gone_at = asked_at + (milliseconds / 1000.0)
          self.served_until = gone_at if served_until && gone_at < served_until
          self
        end

        # When the remote drops the key, as Time.now counts.
        def remote_deadline = gone_at && (Time.now.to_f + (gone_at - Native.uptime))
      end

      def initialize(table, source, max_staleness:, max_local_age:)
        @table = table
        @source = source
        @max_staleness = max_staleness
        @max_local_age = max_local_age
        reset
      end

      # Called before each fill, so that a process that never reads has no listener and logs nothing.
      def start
        cannot_listen if @state == :idle
      end

      def stop = reset

      def leave_to_parent = reset

      # For a copy that is asked for at the uptime +now+.
      def term_for(_key, now)
        is_serving = @state == :listening || @state == :untracked
        Term.new(now, (now + [@max_staleness, @max_local_age].min if is_serving), false)
      end

      def stats
        late = @state == :listening && @trusted_until <= Native.uptime
        { listener: late ? :late : @state, listener_error: @error }
      end

      def inspect = "#<fast_cache feed #{@state}>"

      private

      def reset
        @error = nil
        enter(:idle)
      end

      def cannot_listen = untracked("#{@source.store.class} or its client cannot report changes")

      def untracked(reason)
        @error = reason
        enter(:untracked, Float::INFINITY)
        return if @warned

        @warned = true
        Log.warn("#{reason}, so local copies are kept for at most #{@max_staleness} s")
      end

      def enter(state, trusted_until = 0.0)
        unless state == @state && state != :idle
          @table.trust_copies_until(0.0)
          @state = state
          @table.clear
        end
        @table.trust_copies_until(@trusted_until = trusted_until)
      end
    end
  end
end
