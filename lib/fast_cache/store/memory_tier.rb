# frozen_string_literal: true

require_relative "counters"
require_relative "matching"
require_relative "overrides"
require_relative "stored_entry"
require_relative "unshared"

module FastCache
  module Store
    # Where the general path keeps the entries of a store with no remote. Remote::Tier has the same
    # methods. Each is given the store that calls, since its copies share one tier.
    class MemoryTier
      include Counters
      include Matching
      include Unshared

      Table = Native::Table
      CODING_HOOKS = %i[serialize_entry deserialize_entry].freeze

      def initialize(table, by_reference:, custom_coder:)
        @table = table
        @by_reference = by_reference
        @custom_coder = custom_coder
      end

      # Returns what the store offers its calls to.
      def attach(_store, fast_path) = fast_path

      def read(store, key, options)
        change = options[CounterChange::OPTION]
        found = if change
                  change.read(@table, key.to_s) { store.__send__(:load_entry, _1) }
                else
                  @table.read(key.to_s) { store.__send__(:load_entry, _1) }
                end
        return found unless found.is_a?(Array)

        value, expires_at, version = found
        return StoredEntry.new(value, expires_at, version) unless store.__send__(:customized?)

        ActiveSupport::Cache::Entry.new(value, expires_at:, version:)
      end

      def write(store, key, entry, options) = put(store, key, entry, options, 0) == true

      def delete(_store, key, _options) = @table.delete(key.to_s)

      def read_multi(_store, _names, _options) = yield
      alias write_multi read_multi
      alias delete_multi read_multi
      alias serialize read_multi

      def deserialize(_payload, _options) = yield

      def clear(_store, _options)
        @table.clear
        0
      end

      def cleanup(store, options)
        store.__send__(:instrument_cleanup, @table.stats[:entries]) do
          if store.__send__(:customized?)
            @table.expired_keys.each { delete_expired(store, _1, options) }
          else
            @table.evict_to(Float::INFINITY)
          end
          true
        end
      end

      def count_hits_in_memory(hits) = @table.count_reads(hits, 0)

      # Rails' base class shortens keys.
      def max_key_size = nil
      def shorten(key) = key

      def with_local_cache = yield
      def stats = {}
      def reset_stats = nil
      def close = nil

      private

      def put(store, key, entry, options, condition)
        value, how, threshold = coded?(store) ? coded_value(store, entry, options) : plain_value(store, entry, options)
        how |= condition | (options[:unless_exist] ? Table::UNLESS_EXIST : 0)
        change = options[CounterChange::OPTION]&.claim(@table, key.to_s)
        how |= Table::IF_UNCHANGED if change
        stored = @table.write(key.to_s, value, entry.expires_at, entry.version, how, threshold, change&.snapshot) do
          store.exist?(key, namespace: nil)
        end
        change&.settle(stored)
        stored
      end

      def delete_expired(store, key, options) = store.__send__(:delete_entry, key, **options)

      def coded?(store)
        @custom_coder || (store.__send__(:customized?) && Overrides.on(store, CODING_HOOKS).any?)
      end

      def plain_value(store, entry, options)
        threshold = options[:compress_threshold] || ActiveSupport::Cache::DEFAULT_COMPRESS_LIMIT if options[:compress]
        [entry.value, (freezing?(store, options) ? Table::FROZEN : 0) | (@by_reference ? Table::REFERENCE : 0),
         threshold]
      end

      def coded_value(store, entry, options)
        payload = store.__send__(:serialize_entry, entry, **options)
        return [store.__send__(:deserialize_entry, payload).value, Table::FROZEN] if freezing?(store, options)

        [payload, payload.is_a?(String) ? Table::CODED : Table::CODED | Table::REFERENCE]
      end

      def freezing?(store, options) = options.fetch(:freeze) { store.options[:freeze] }
    end
  end
end
