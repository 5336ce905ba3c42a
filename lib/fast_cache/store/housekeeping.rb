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
        return @remote.clear(with_fixed_namespace(merged_options(options))) if @remote

        @backend.clear { namespace_key("", merged_options(options)) }
        0
      end

      # Removes the entries that have expired.
      # @return [void]
      def cleanup(options = nil)
        options = merged_options(options)
        return @remote.cleanup(options) if @remote

        instrument_cleanup(@table.stats[:entries]) do
          next @table.evict_to(Float::INFINITY).then { true } unless customized?

          @table.each_expired_key { |key| as_expired(key) { delete_entry(key, **options) } }
          true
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
        return @remote.delete_matched(matcher, with_fixed_namespace(options)) if @remote
        unless matcher.is_a?(Regexp) || matcher.is_a?(String)
          raise TypeError, "delete_matched takes a Regexp or a String, not #{matcher.class}"
        end

        prefix = namespace_key("", options)
        instrument(:delete_matched, describe_matcher(matcher, prefix)) do
          deleted = []
          @backend.each_matching(prefix, matcher) do |key|
            deleted << key if !own_key?(key, prefix) && delete_entry(key, **options)
          end
          deleted
        end
      end

      private

      # Tags and marks are no entries of the app's.
      def own_key?(key, prefix) = key.b.start_with?("#{prefix.b}#{TAG_PREFIX}", *Backend::MARK_PREFIXES.values)

      # What MemoryStore puts in the event.
      def describe_matcher(matcher, prefix)
        return matcher.inspect if prefix.empty? || !MATCHER_HAS_NAMESPACE

        (matcher.is_a?(String) ? prefix + matcher : key_matcher(matcher, { namespace: prefix.chop })).inspect
      end
    end
  end
end
