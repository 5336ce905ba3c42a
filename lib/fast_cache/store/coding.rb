# frozen_string_literal: true

require_relative "../values/load_failures"

module FastCache
  module Store
    # Rust encodes values itself. This is for a coder of the app's own, and for the remote's.
    module Coding
      private

      def serialize_entry(entry, **options) = @remote ? @remote.source.serialize(entry, merged_options(options)) : super

      def deserialize_entry(payload, **options) = @remote ? @remote.source.deserialize(payload, options) : super

      def overrides_coding? = Gate::Overrides.on(self, %i[serialize_entry deserialize_entry]).any?

      # The entry as the table is to have it. An override may have dropped the store's own +freeze+.
      def prepared(entry, options)
        return entry if @remote

        options[:freeze] = true if @options[:freeze] && !options.key?(:freeze)
        return entry unless @settings.custom_coder || (customized? && overrides_coding?)

        payload = serialize_entry(entry, **options)
        rest = TableEntry.parts_of(entry).drop(1)
        options[:freeze] ? TableEntry.new(deserialize_entry(payload).value, *rest) : CodedEntry.new(payload, *rest)
      end

      # Rails' coder loads a value lazily. Doing it here makes any failure a miss.
      def load_entry(payload) = Values::LoadFailures.to_nil { deserialize_entry(payload)&.tap(&:value) }
    end
  end
end
