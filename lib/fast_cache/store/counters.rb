# frozen_string_literal: true

require_relative "calls"
require_relative "counter_change"

module FastCache
  module Store
    # MemoryTier's counters. They go through the same hooks and events as MemoryStore's, but hold no lock.
    module Counters
      EVENT_HAS_WHOLE_KEY = ActiveSupport.version >= Gem::Version.new("8.2.0.a")

      def count(store, operation, name, amount, options)
        change = operation == :increment ? amount : -amount
        return add(store, name, change, options) unless Calls::COUNTERS_EMIT

        key = EVENT_HAS_WHOLE_KEY ? store.__send__(:normalize_key, name, options&.dup || {}) : name
        store.__send__(:instrument, operation, key, { amount: }) { add(store, name, change, options) }
      end

      private

      def add(store, name, amount, options)
        options = store.__send__(:merged_options, options)
        key = store.__send__(:normalize_key, name, options)
        version = store.__send__(:normalize_version, name, options)
        count = @table.add(key.to_s, version, amount) unless @custom_coder || store.__send__(:customized?)
        count = add_through_hooks(store, name, [key, version], amount, options) while count.nil?
        count unless count == :stalled
      end

      def add_through_hooks(store, name, (key, version), amount, options)
        change = CounterChange.new
        entry = store.__send__(:read_entry, key, **options, CounterChange::OPTION => change)
        if Store.hit?(entry, version)
          amount = entry.value.to_i + amount
          entry = ActiveSupport::Cache::Entry.new(amount, expires_at: entry.expires_at, version: entry.version)
          store.__send__(:write_entry, key, entry, CounterChange::OPTION => change)
        else
          store.write(name, Integer(amount), options.merge(CounterChange::OPTION => change))
        end
        change.result(amount)
      end
    end
  end
end
