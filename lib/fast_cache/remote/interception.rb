# frozen_string_literal: true

module FastCache
  module Remote
    # Extends the remote store. While a Source is calling it, and at no other time, its events are
    # the front store's, its outages are noticed, and bytes that it cannot load are a miss.
    module Interception
      # Rack::Attack adds +raw: true+ only for RedisCacheStore's class name. So the bans and counts that it
      # left there are bare numbers, which it reads through this store as ordinary entries.
      def self.rack_attack_number?(key, payload)
        key && defined?(::Rack::Attack.cache) && payload.is_a?(String) && payload.bytesize <= 20 &&
          payload.b.match?(/\A-?\d{1,19}\z/n) && key.b.include?("#{::Rack::Attack.cache.prefix}:".b)
      end

      def self.call_to(store)
        call = Scope.current
        call if call.is_a?(Scope::RemoteCall) && call.source.store.equal?(store)
      end

      # Rails' Redis store and Solid Cache swallow errors here.
      module Failsafe
        private

        def failsafe(*, **, &call) = Interception.guard(self, call) { |watched| super(*, **, &watched) }
      end

      # And MemCacheStore here.
      module RescueErrorWith
        private

        def rescue_error_with(*, &call) = Interception.guard(self, call) { |watched| super(*, &watched) }
      end

      def self.extended(store)
        store.extend(Failsafe) if store.respond_to?(:failsafe, true)
        store.extend(RescueErrorWith) if store.respond_to?(:rescue_error_with, true)
      end

      # The block runs what it is given, and swallows its errors.
      def self.guard(store, work)
        return yield work unless (call = call_to(store))

        watched = proc { call.source.health.watch(&work) }
        Attempt.current&.quiet ? watched.call : yield(watched)
      end

      private

      def instrument(...) = (call = Interception.call_to(self)) ? call.source.on_event.call(...) : super

      def deserialize_entry(payload, ...)
        return super unless (call = Interception.call_to(self))
        return Entry.new(payload, nil, nil) if Interception.rack_attack_number?(call.key, payload)

        Values::LoadFailures.to_nil do
          entry = super
          next unless entry.is_a?(ActiveSupport::Cache::Entry)

          entry.value
          Envelope.open(entry)&.tap { call.loaded&.push(_1) }
        end
      end
    end
  end
end
