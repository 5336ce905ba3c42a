# frozen_string_literal: true

module FastCache
  module Remote
    # How a store's remote is doing, for its figures and tasks.
    class Status
      def initialize(table, source, invalidator)
        @table = table
        @source = source
        @invalidator = invalidator
      end

      # They ask nothing of the remote. The Invalidator comes first, since it applies waiting invalidations.
      def stats
        listening = @invalidator.stats
        @table.stats.merge!(@table.remote_stats, listening)
      end

      # Finds out whether the remote can be reached, and counts nothing.
      def probe(key) = @source.read(key, {})

      # A sentence, or nil while it can be reached.
      def outage = @source.health.cause
      def causes = [*@source.causes, *@invalidator.cause]
      def description = @source.description
      def clears_by_namespace? = Remote.redis?(@source.store)
      def store_class = @source.store.class
    end
  end
end
