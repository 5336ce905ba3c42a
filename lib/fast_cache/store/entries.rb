# frozen_string_literal: true

require_relative "objects"
require_relative "overrides"
require_relative "stored_entry"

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
        Native.check_key_size(options[:version]) if options && options[:version]
        @fast.normalize_key(key, namespace) || super
      end

      def read_entry(key, **)
        value, expires_at, version, stamp = found = @table.read(key.to_s)
        return unless found
        return load_entry(value, stamp) if stamp

        @fast.customized? ? Entry.new(value, expires_at:, version:) : StoredEntry.new(value, expires_at, version)
      end

      def write_entry(key, entry, **options)
        update = CounterUpdate.claim(@table, key) unless options[:unless_exist]
        value, flags, threshold = coded? ? coded_value(entry, options) : plain_value(entry, options)
        condition = options[:unless_exist] ? true : update&.stamp
        stored = @table.write(key.to_s, value, entry.expires_at, entry.version, flags, threshold, condition) do
          exist?(key, namespace: nil)
        end
        update&.lose if stored.nil?
        stored || false
      end

      def delete_entry(key, **)
        @table.delete(key.to_s)
      end

      def read_multi_entries(names, **)
        count_multi_read(names, super)
      end

      def count_multi_read(names, found)
        hits = found.size == names.size ? found.size : names.count { found.key?(_1) }
        @table.count_reads(hits, names.size - hits)
        found
      end

      # Rails before 7.2.3 changes the options it is given, and so the TTL of the new value.
      def handle_expired_entry(entry, key, options)
        super(entry, key, options[:race_condition_ttl] ? options.dup : options)
      end

      def plain_value(entry, options)
        threshold = options[:compress_threshold] || ActiveSupport::Cache::DEFAULT_COMPRESS_LIMIT if options[:compress]
        [entry.value, (freezing?(options) ? Table::FROZEN : 0) | (@by_reference ? Table::REFERENCE : 0), threshold]
      end

      def coded_value(entry, options)
        payload = serialize_entry(entry, **options)
        return [deserialize_entry(payload).value, Table::FROZEN] if freezing?(options)

        [payload, payload.is_a?(String) ? Table::CODED : Table::CODED | Table::REFERENCE]
      end

      def freezing?(options)
        options.fetch(:freeze) { @options[:freeze] }
      end

      def coded?
        @custom_coder || (@fast.customized? && Overrides.on?(self, CODING_HOOKS))
      end

      # Rails' coder loads a value lazily. Doing it here makes any failure a miss.
      def load_entry(payload, stamp)
        deserialize_entry(payload)&.tap(&:value) || @table.discard(stamp)
      rescue StandardError => e
        Objects.report_unloadable(e)
        @table.discard(stamp)
      end
    end
  end
end
