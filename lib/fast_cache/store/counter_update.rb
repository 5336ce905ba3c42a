# frozen_string_literal: true

module FastCache
  module Store
    # One try at changing a counter. It reaches +write_entry+ through fiber-local storage, because
    # an option would show up in event payloads.
    class CounterUpdate
      CURRENT = :fast_cache_counter_update

      attr_reader :stamp

      def self.claim(table, key)
        update = Thread.current[CURRENT]
        return unless update&.for?(table, key)

        Thread.current[CURRENT] = nil
        update
      end

      def initialize(table, key)
        @table = table
        @key = key
        @stamp = table.stamp(key.to_s)
        @lost = false
      end

      # Returns false if the block's write found that another had come first.
      def attempt
        outer = Thread.current[CURRENT]
        Thread.current[CURRENT] = self
        yield
        !@lost
      ensure
        Thread.current[CURRENT] = outer
      end

      def for?(table, key) = @table.equal?(table) && @key == key

      def lose = @lost = true
    end
  end
end
