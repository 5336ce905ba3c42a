# frozen_string_literal: true

module FastCache
  module Remote
    # Extends the remote store. While a Source is calling it, and at no other time, its events are
    # the front store's, its outages are noticed, and bytes that it cannot load are a miss.
    module Interception
      # Stands for an entry that has been serialized already.
      Serialized = Struct.new(:payload)

      # Rack::Attack adds +raw: true+ only for RedisCacheStore's class name. So the bans and counts that it
      # left there are bare numbers, which it reads through this store as ordinary entries.
      def self.rack_attack_number?(keys, payload)
        defined?(::Rack::Attack.cache) && payload.is_a?(String) && payload.bytesize <= 20 &&
          payload.b.match?(/\A-?\d{1,19}\z/n) && keys.one? && keys.first.b.include?("#{::Rack::Attack.cache.prefix}:".b)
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
        return yield work unless (call = Call.to(store))

        watched = proc { call.watch(&work) }
        call.quiet ? watched.call : yield(watched)
      end

      # Rails' coder loads a value lazily.
      def self.loaded(entry) = (Envelope.open(entry.tap(&:value)) if entry.is_a?(ActiveSupport::Cache::Entry))

      # Bytes that are no entry are a raw value.
      def self.outline(entry, payload)
        return unless payload

        entry = nil unless entry.is_a?(ActiveSupport::Cache::Entry)
        outline = Envelope.open(Entry.new(nil, entry&.expires_at, entry&.version))
        outline&.tap { _1.bytes = payload if payload.is_a?(String) }
      end

      private

      def instrument(...) = (call = Call.to(self)) ? call.source.on_event.call(...) : super

      ruby2_keywords def serialize_entry(entry, *) = entry.instance_of?(Serialized) ? entry.payload : super

      ruby2_keywords def deserialize_entry(payload, *)
        call = Call.to(self)
        return super if call.nil? || call.purpose == :write

        entry = Values::LoadFailures.to_nil do
          next Interception.outline(super, payload) if call.purpose == :describe
          next Entry.new(payload, nil, nil) if Interception.rack_attack_number?(call.keys, payload)

          Interception.loaded(super)
        end
        entry && call.purpose == :batch ? Entry.new(entry, nil, nil) : entry
      end
    end
  end
end
