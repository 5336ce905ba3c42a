# frozen_string_literal: true

module FastCache
  module Remote
    # Says on what terms a copy is kept. This one hears of no changes, so each copy is served for
    # +max_staleness+. Redis::Feed listens. The state is the table's, and so the host's if that is shared:
    #
    #   :idle        nobody has the post               nothing is served
    #   :connecting  notices may have been missed      nothing is served
    #   :listening   every server reports changes      served for max_staleness after the last answered ping
    #   :late        no ping was answered in time      nothing more is kept
    #   :untracked   some server never will report     each copy is served for max_staleness
    class Feed
      # For a copy that is asked for now, in uptimes. +served_until+ is nil while none may be kept.
      # +tracked+ is whether a change would bring a notice. Rust reads the first three by position.
      Term = Struct.new(:asked_at, :served_until, :tracked, :gone_at) do
        # Takes Redis's answer to PTTL, because its notice of an expiry can come minutes late.
        def within(milliseconds)
          self.tracked = false if milliseconds.nil?
          return self if milliseconds.nil? || milliseconds == -1

          self.gone_at = asked_at + (milliseconds / 1000.0)
          self.served_until = gone_at if served_until && gone_at < served_until
          self
        end

        # When the remote drops the key, as Time.now counts.
        def remote_deadline = gone_at && (Time.now.to_f + (gone_at - Native.uptime))
      end

      SERVING = %i[listening untracked].freeze

      attr_reader :max_staleness, :shared

      def initialize(table, source, shared:, max_staleness:, max_local_age:)
        @table = table
        @source = source
        @shared = shared
        @max_staleness = max_staleness
        @max_local_age = max_local_age
        @post = @deafness = nil
      end

      # Called before each fill, so that a process that never reads has no listener and logs nothing.
      def start(_key)
        unless @deafness
          @deafness = "#{@source.store.class} or its client cannot report changes"
          Log.warn("#{@deafness}, so local copies are kept for at most #{@max_staleness} s")
        end
        (@post = @table.take_post(@max_staleness))&.untracked unless serving?(state)
      end

      # A host's copies are still of use to its other processes.
      def stop
        @post&.resign unless @shared
        leave_to_parent
      end

      def leave_to_parent
        @post = nil
        @table.clear unless @shared
      end

      def term_for(_key) = term(state, Native.uptime, false)
      def terms_for(keys) = term_for(nil).then { |term| keys.map { term.dup } }
      def stats = { listener: state, listener_error: @deafness }
      def cause = nil
      def inspect = "#<fast_cache feed>"

      private

      def state = @table.hearing(@max_staleness)
      def serving?(state) = SERVING.include?(state)
      def term(state, asked_at, tracked) = Term.new(asked_at, (asked_at + @max_local_age if serving?(state)), tracked)
    end
  end
end
