# frozen_string_literal: true

require_relative "batching"
require_relative "source"

module FastCache
  module Remote
    # Solid Cache as the Source.
    class SolidCache < Source
      include Batching

      def self.serves?(store) = Remote.one_of?(store, %w[SolidCache::Store])

      def shards(keys) = keys.group_by { store.connections.assign([remote_key(_1)]).keys.first }
      def may_encrypt? = super || ::SolidCache.configuration.try(:encrypt?)

      # A transaction in another database undoes nothing of the cache's.
      def uncommitted?
        model = ::SolidCache::Record
        super && model.each_shard.any? { Fetch::Transactions.open_in?(model.connection_pool) }
      end

      private

      def raw_counters? = false

      # In the app's own database, a transaction would otherwise keep a lock on a row that many others need.
      def after_commit(&) = ::SolidCache::Record.current_transaction.after_commit(&)
    end
  end
end
