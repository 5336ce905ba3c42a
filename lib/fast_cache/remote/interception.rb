# frozen_string_literal: true

module FastCache
  module Remote
    # Extends the remote store. While a Source is calling it, and at no other time, its events are
    # the front store's, and bytes that it cannot load are a miss.
    module Interception
      # Rack::Attack adds +raw: true+ only for RedisCacheStore's class name. So the bans and counts that it
      # left there are bare numbers, which it reads through this store as ordinary entries.
      def self.rack_attack_number?(key, payload)
        key && defined?(::Rack::Attack.cache) && payload.is_a?(String) && payload.bytesize <= 20 &&
          payload.b.match?(/\A-?\d{1,19}\z/n) && key.b.include?("#{::Rack::Attack.cache.prefix}:".b)
      end

      def self.call_to(store)
        call = Scope.current
        call if call.is_a?(Scope::RemoteCall) && call.store.equal?(store)
      end

      private

      def instrument(...) = (call = Interception.call_to(self)) ? call.on_event.call(...) : super

      def deserialize_entry(payload, ...)
        return super unless (call = Interception.call_to(self))
        return ActiveSupport::Cache::Entry.new(payload) if Interception.rack_attack_number?(call.key, payload)

        Values::LoadFailures.to_nil do
          entry = super
          next unless entry.is_a?(ActiveSupport::Cache::Entry)

          entry.value
          call.loaded&.push(entry)
          entry
        end
      end
    end
  end
end
