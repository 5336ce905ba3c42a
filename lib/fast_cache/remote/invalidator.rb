# frozen_string_literal: true

module FastCache
  module Remote
    # Says on what terms a copy is kept. This one hears of no changes, so each copy is served for
    # +max_staleness+. Redis::Invalidator listens. The state is the table's, and so the host's if that is shared:
    #
    #   :idle        nobody has the listener lock        nothing is served
    #   :connecting  invalidations may have been missed  nothing is served
    #   :listening   every server reports changes        served for max_staleness after the last answered ping
    #   :late        no ping was answered in time        nothing more is kept
    #   :untracked   some server never will report       each copy is served for max_staleness
    class Invalidator
      # What the terms of a copy depend on, beside that state. Rust reads it by position. Invalidations come for keys
      # under +prefix+, if the listener hears the +servers+ that are read. With Sentinel, a reply is only as new
      # as +vouched_at+, the uptime of the answer that its server is the master.
      CopyPolicy = Struct.new(:max_staleness, :max_local_age, :servers, :prefix, :vouched_at)

      SERVING = %i[listening untracked].freeze
      # Seconds, unless the app has given +max_local_age+.
      USUAL_AGE = 60.0

      attr_reader :max_staleness, :shared

      def initialize(table, source, shared:, max_staleness:, max_local_age:)
        @table = table
        @source = source
        @status = source.status
        @shared = shared
        @max_staleness = max_staleness
        @chosen_age = max_local_age
        @untracked = CopyPolicy.new(max_staleness, max_local_age || USUAL_AGE).freeze
        @listener_lock = @deafness = nil
      end

      # Called before each fill, so that a process that never reads has no listener and logs nothing.
      def start(_key)
        unless @deafness
          @deafness = "#{@source.store.class} or its client cannot report changes"
          do_copies_last = @source.is_a?(Pages::Announcing) && @source.unreported?
          kind = do_copies_last ? "copies of unversioned entries" : "local copies"
          Log.warn("#{@deafness}, so #{kind} are kept for at most #{@max_staleness} s")
        end
        (@listener_lock = @table.take_listener_lock(@max_staleness))&.untracked unless SERVING.include?(state)
      end

      # A host's copies are still of use to its other processes.
      def stop
        @listener_lock&.resign unless @shared
        after_fork
      end

      def after_fork
        @listener_lock = nil
        @table.clear unless @shared
      end

      def policy(_keys) = @untracked

      # Rust's thread is listening a moment before Ruby's has told the Status.
      def stats
        listener = state
        { listener:, listener_error: (@deafness || @status.listener_error unless listener == :listening) }
      end

      def inspect = "#<fast_cache invalidator>"

      private

      def state = @table.listener_state(@max_staleness)
    end
  end
end
