# frozen_string_literal: true

module FastCache
  module Remote
    # How a store's remote is doing, for its figures and tasks.
    class Status
      def initialize(table, source, feed)
        @table = table
        @source = source
        @feed = feed
      end

      # They ask nothing of the remote. Asking the Feed applies any notices that are waiting, so it comes first.
      def stats
        listening = @feed.stats
        @table.stats.merge!(@table.remote_stats, listening)
      end

      # Finds out whether the remote can be reached, and counts nothing.
      def probe(key) = @source.read(key, {})

      # A sentence, or nil while it can be reached.
      def outage = @source.health.cause
      def causes = [*@source.causes, *@feed.cause]
      def description = @source.description
      def store_class = @source.store.class
    end
  end
end
