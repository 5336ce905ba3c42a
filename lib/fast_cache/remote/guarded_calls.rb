# frozen_string_literal: true

require_relative "breaker"

module FastCache
  module Remote
    # Extends a Source, so that each of its calls with keys goes through its Breaker, a shard at a time.
    module GuardedCalls
      def read(key, options) = guard(key) { super }
      def read_with_ttl(key, options) = guard(key) { super }
      def write(key, entry, options) = guard(key, change_by(options)) { super }
      def replace(key, *) = guard(key) { super }
      def discard(key, options) = guard(key) { super }
      def delete(key, options) = guard(key, :delete) { super }
      def count(lookup, operation, amount, options) = guard(lookup.key) { super }
      def count_at(key, operation, amount, options) = guard(key) { super }
      def delete_multi(keys, options) = guard_each(keys, :delete) { super(_1, options) }.sum(&:to_i)

      def read_multi(wanted, options, with_ttl:)
        by_key = wanted.group_by(&:key)
        answers = {}.compare_by_identity
        guard_each(by_key.keys) do |keys|
          some = keys.flat_map(&by_key)
          some.zip(*super(some, options, with_ttl:)) { |lookup, *answer| answers[lookup] = answer }
        end
        wanted.map(&answers).transpose
      end

      def write_multi(entries, options)
        results = guard_each(entries.keys, change_by(options)) { super(entries.slice(*_1), options) }
        results.all? ? results.last : results.find(&:!)
      end

      private

      def change_by(options) = (:write unless options[:unless_exist])
      def guard(key, change = nil, &) = guard_each([key], change, &).first

      def guard_each(keys, change = nil)
        shards(keys).map { |shard, some| breaker.call(shard, some, change) { yield some } }
      end
    end
  end
end
