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
        @lost = false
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

      def lose = @lost = true

      def lost? = @lost
    end
  end
end
