# frozen_string_literal: true

module FastCache
  module Store
    # The operations on many entries at once. They are rare, so they have no fast path.
    module Housekeeping
      MATCHER_HAS_NAMESPACE = ActiveSupport.version >= Gem::Version.new("7.2.0.a")
      private_constant :MATCHER_HAS_NAMESPACE

      # Removes every entry: in a private cache, in every namespace; in a shared one or Redis, in its own.
      # @return [void]
      def clear(options = nil)
        options = merged_options(options)
        @backend.clear(options) { namespace_key("", options) }
      end

      # Removes the entries that have expired.
      # @return [void]
      def cleanup(options = nil)
        options = merged_options(options)
        @backend.cleanup(options) do
          instrument_cleanup(@table.stats[:entries]) do
            customized? ? @table.each_expired_key { delete_expired(_1, options) } : @table.evict_to(Float::INFINITY)
            true
          end
        end
      end

      # Removes expired entries, then the least recently used, until at most +target_size+ bytes are held.
      # @return [void]
      def prune(target_size, _max_time = nil)
        cleanup
        instrument(:prune, target_size, from: @table.stats[:bytes]) { @table.evict_to(target_size) }
      end

      # @return [false] there is no pruning phase: each write evicts what it must
      def pruning?
        false
      end

      # Deletes the keys in the namespace that match, without their namespace.
      # @param matcher [Regexp, String] a String is a Redis glob, or in memory also regexp source if it looks like that
      # @return [void]
      def delete_matched(matcher, options = nil)
        options = merged_options(options)
        @backend.delete_matched(matcher, options) do |each_match|
          prefix = namespace_key("", options)
          instrument(:delete_matched, describe_matcher(matcher, prefix)) do
            deleted = []
            each_match.call(prefix) { |key| deleted << key if !own_key?(key) && delete_entry(key, **options) }
            deleted
          end
        end
      end

      private

      # As though a read had just found it expired, so that an entry which has replaced it stays.
      def delete_expired(key, options)
        reading(:read) do |scope|
          scope.found(key, Entry.new(nil, 0.0, nil))
          delete_entry(key, **options)
        end
      end

      # What MemoryStore puts in the event.
      def describe_matcher(matcher, prefix)
        return matcher.inspect if prefix.empty? || !MATCHER_HAS_NAMESPACE

        (matcher.is_a?(String) ? prefix + matcher : key_matcher(matcher, { namespace: prefix.chop })).inspect
      end
    end
  end
end
