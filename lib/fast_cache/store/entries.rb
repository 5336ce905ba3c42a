# frozen_string_literal: true

require_relative "objects"
require_relative "overrides"

module FastCache
  module Store
    # The general path: the private hooks through which Rails' own methods reach the table.
    module Entries
      Table = Native::Table
      Entry = ActiveSupport::Cache::Entry
      CODING_HOOKS = %i[serialize_entry deserialize_entry].freeze
      private_constant(*constants)

      # Rust encodes values itself. This stands in for it when +serialize_entry+ is called or overridden.
      def self.default_coder
        ActiveSupport::Cache::Coder.new(ActiveSupport::Cache::SerializerWithFallback[:marshal_7_1], Native::Compressor)
      end

      private

      def normalize_key(key, options = nil)
        namespace = options&.key?(:namespace) ? options[:namespace] : @options[:namespace]
        @fast.normalize_key(key, namespace) || super
      end

      def read_entry(key, **)
        value, expires_at, version, coded = found = @table.read(key.to_s)
        return unless found

        coded ? load_entry(value) : Entry.new(value, expires_at:, version:)
      end

      def write_entry(key, entry, **options)
        vacant = !exist?(key, namespace: nil) if options[:unless_exist]
        update = Counters::Update.claim(@table, key) if vacant.nil?
        stored = store_entry(key.to_s, entry, options, update ? update.stamp : vacant)
        update&.lose if stored.nil?
        stored || false
      end

      def delete_entry(key, **)
        @table.delete(key.to_s)
      end

      def read_multi_entries(names, **)
        found = super
        hits = found.size == names.size ? found.size : names.count { found.key?(_1) }
        @table.count_reads(hits, names.size - hits)
        found
      end

      # Only the payload says whether a read was a hit.
      def instrument(operation, key, options = nil)
        return super unless operation == :read

        super do |payload|
          result = yield payload
          payload[:hit] ? @table.count_reads(1, 0) : @table.count_reads(0, 1)
          result
        end
      end

      # Rails before 7.2.3 changes the options it is given, and so the TTL of the new value.
      def handle_expired_entry(entry, key, options)
        super(entry, key, options[:race_condition_ttl] ? options.dup : options)
      end

      def store_entry(key, entry, options, condition)
        frozen = options.fetch(:freeze) { @options[:freeze] }
        return store_coded_entry(key, entry, options, condition, frozen) if coded?

        threshold = options[:compress_threshold] || ActiveSupport::Cache::DEFAULT_COMPRESS_LIMIT if options[:compress]
        flags = (frozen ? Table::FROZEN : 0) | (@by_reference ? Table::REFERENCE : 0)
        @table.write(key, entry.value, entry.expires_at, entry.version, flags, threshold, condition)
      end

      def store_coded_entry(key, entry, options, condition, frozen)
        payload = serialize_entry(entry, **options)
        flags = payload.is_a?(String) ? Table::CODED : Table::CODED | Table::REFERENCE
        if frozen
          payload = deserialize_entry(payload).value
          flags = Table::FROZEN
        end
        @table.write(key, payload, entry.expires_at, entry.version, flags, nil, condition)
      end

      def coded?
        @custom_coder || (@fast.customized? && Overrides.on?(self, CODING_HOOKS))
      end

      # Rails' coder loads a value lazily. Doing it here makes any failure a miss.
      def load_entry(payload)
        deserialize_entry(payload)&.tap(&:value)
      rescue StandardError => e
        Objects.report_unloadable(e)
      end
    end
  end
end
