# frozen_string_literal: true

require_relative "../values/load_failures"

module FastCache
  module Store
    # Rust encodes values itself. This is for a coder of the app's own, and for the remote's.
    module Coding
      private

      def serialize_entry(entry, **options) = @backend.serialize(entry, merged_options(options)) { super }

      def deserialize_entry(payload, **options) = @backend.deserialize(payload, options) { super }

      # The entry as the backend is to have it. An override may have dropped the store's own +freeze+.
      def prepared(entry, options)
        options[:freeze] = true if @options[:freeze] && !options.key?(:freeze)
        return entry unless @settings.custom_coder || (customized? && Guard::Overrides.coding?(self))

        @backend.encode(entry) do
          payload = serialize_entry(entry.is_a?(Entry) ? entry.to_rails : entry, **options)
          entry = Entry.of(entry)
          options[:freeze] ? entry.with_value(deserialize_entry(payload).value) : entry.with_value(payload, CodedEntry)
        end
      end

      # Rails' coder loads a value lazily. Doing it here makes any failure a miss.
      def load_entry(payload) = Values::LoadFailures.to_nil { deserialize_entry(payload)&.tap(&:value) }
    end
  end
end
