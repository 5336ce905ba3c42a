# frozen_string_literal: true

module FastCache
  module Store
    # One try at changing a counter through the hooks. It travels in their options, and makes the write
    # conditional on what the read found, so that the two are one atomic update.
    class CounterChange
      OPTION = :fast_cache_counter_change

      # nil if the key held nothing.
      attr_reader :snapshot

      def initialize
        @table = @key = @snapshot = nil
        @outcome = true
      end

      def read(table, key, &)
        @table = table
        @key = key
        snapshot = table.snapshot(key)
        found = snapshot && table.read_snapshot(snapshot, &)
        @snapshot = found && snapshot
        found
      end

      # Itself for the first write to the key that was read, or else nil.
      def claim(table, key)
        return unless @table.equal?(table) && @key == key

        @table = nil
        self
      end

      # Takes what the table's write gave.
      def settle(outcome) = @outcome = outcome

      # +count+; or nil if another change came first, or +:stalled+.
      def result(count) = @outcome.nil? || @outcome == :stalled ? @outcome : count
    end
  end
end
