# frozen_string_literal: true

require_relative "counter_update"

module FastCache
  module Store
    # Counters on the general path. They go through the same hooks and events as MemoryStore's, but
    # hold no lock: the write happens only if the entry is still the one that was read.
    module Counters
      INSTRUMENTED = ActiveSupport::VERSION::MAJOR >= 8
      private_constant :INSTRUMENTED

      private

      def change_counter(operation, name, amount, options)
        change = operation == :increment ? amount : -amount
        return add_to_counter(name, change, options) unless INSTRUMENTED

        instrument(operation, name, amount:) { add_to_counter(name, change, options) }
      end

      def add_to_counter(name, change, options)
        options = merged_options(options)
        key = normalize_key(name, options)
        version = normalize_version(name, options)
        count = nil
        count = try_to_add(name, key, version, change, options) while count.nil?
        count
      end

      def try_to_add(name, key, version, change, options)
        update = CounterUpdate.new(@table, key)
        entry = read_entry(key, **options)
        if entry.nil? || entry.expired? || entry.mismatched?(version)
          change if update.attempt { write(name, Integer(change), options) }
        else
          count = entry.value.to_i + change
          entry = ActiveSupport::Cache::Entry.new(count, expires_at: entry.expires_at, version: entry.version)
          count if update.attempt { write_entry(key, entry) }
        end
      end
    end
  end
end
