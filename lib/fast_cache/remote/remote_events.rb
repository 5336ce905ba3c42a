# frozen_string_literal: true

require_relative "rack_attack"

module FastCache
  module Remote
    # Extends the remote store. While the tier is calling it, and at no other time, its events are
    # the front store's, and bytes that it cannot load are a miss.
    module RemoteEvents
      # +key+ is that of a single read. +loaded+ collects the entries behind a multi read, which gives only values.
      Call = Struct.new(:remote, :front, :key, :loaded)
      CURRENT = :fast_cache_remote_call

      def self.during(remote, front, key)
        outer = Thread.current[CURRENT]
        Cleanup.ensuring(-> { Thread.current[CURRENT] = outer }) do
          Thread.current[CURRENT] = Call.new(remote, front, key)
          yield
        end
      end

      def self.any? = !Thread.current[CURRENT].nil?

      def self.current(remote)
        call = Thread.current[CURRENT]
        call if call&.remote.equal?(remote)
      end

      private

      def instrument(...)
        (call = RemoteEvents.current(self)) ? call.front.__send__(:instrument, ...) : super
      end

      def deserialize_entry(payload, ...)
        return super unless (call = RemoteEvents.current(self))
        return ActiveSupport::Cache::Entry.new(payload) if RackAttack.bare_number?(call.key, payload)

        Store::LoadFailures.to_nil do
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
