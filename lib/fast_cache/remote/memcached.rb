# frozen_string_literal: true

require_relative "batching"
require_relative "source"

module FastCache
  module Remote
    # MemCacheStore as the Source.
    class Memcached < Source
      include Batching

      def self.serves?(store) = Remote.one_of?(store, %w[ActiveSupport::Cache::MemCacheStore])

      # Dalli would not try a server that has failed for another 30 seconds, but a new client does.
      def probe(key)
        close_connections
        super
      end

      def place
        Identity.of_store(store, clients.with { |client| servers_of(client) })
      end

      private

      def clients = store.instance_variable_get(:@data)
      def servers_of(client) = %i[@normalized_servers @servers].map { client.instance_variable_get(_1) }

      # Rails lets this one's errors out.
      def read_entries(keys, options) = store.__send__(:rescue_error_with, {}) { super }

      # Rails would take a round trip for each. Dalli's pipeline tells of no failure, so it is only for what a miss has
      # built, and for a connection that no other thread has.
      def write_entries(entries, options)
        return super unless options[:is_batch] && !clients.is_a?(Dalli::Client)

        store.__send__(:rescue_error_with, nil) { clients.with { |client| client.quiet { super } } }
      end

      def close_connections = clients.is_a?(Dalli::Client) ? clients.close : clients.reload(&:close)
    end
  end
end
