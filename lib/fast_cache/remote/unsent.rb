# frozen_string_literal: true

module FastCache
  module Remote
    # The keys whose change could not be sent, so that what the remote has under them is out of date.
    class Unsent
      # For writes, and again for deletes, so that the many writes of an outage's misses crowd out no delete.
      LIMIT = 50_000
      MARK_PREFIX = "\xFFfast_cache:unsent:".b.freeze
      OVERFLOW = "More than #{LIMIT} changes could not be sent to the remote, and the rest are not remembered. " \
                 "Old values may be read once it is back: clear the cache then, if that matters.".freeze

      # A shared table, where a mark for each key tells the host's other processes.
      attr_writer :table

      def initialize
        @keys = { write: Set.new, delete: Set.new }
        @table = @has_overflowed = nil
      end

      def any? = !@keys.values.all?(&:empty?)
      def to_a = @keys.values.flat_map(&:to_a).uniq

      def add(keys, change)
        room = LIMIT - @keys[change].size
        keys = keys.reject { @keys[change].include?(_1) }
        note_overflow if keys.size > room
        keys.first([room, 0].max).each do |key|
          @keys[change] << key
          @table&.write(mark(key), [true, nil, nil], {}, nil)
        end
      end

      def among(keys)
        return [] unless @table || any?

        keys.select { |key| @keys.any? { |_, own| own.include?(key) } || @table&.read(mark(key), false) }
      end

      def remove(keys)
        keys.each { @table.delete(mark(_1)) } if @table
        @keys.each_value { _1.subtract(keys) unless _1.empty? }
        @has_overflowed &&= any?
      end

      private

      def mark(key) = MARK_PREFIX + key.b

      def note_overflow
        Log.warn(OVERFLOW) unless @has_overflowed
        @has_overflowed = true
      end
    end
  end
end
