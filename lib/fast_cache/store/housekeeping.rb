# frozen_string_literal: true

module FastCache
  module Store
    # The operations on many entries at once. They are rare, so they have no fast path.
    module Housekeeping
      # Removes every entry: in a private cache, in every namespace; in a shared one or Redis, in its own.
      # @return [void]
      def clear(options = nil)
        @tier.clear(self, options)
      end

      # Removes the entries that have expired.
      # @return [void]
      def cleanup(options = nil)
        @tier.cleanup(self, merged_options(options))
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
      # @param matcher [Regexp, String] in memory, a String is read both as a glob and as regexp source
      # @return [void]
      def delete_matched(matcher, options = nil)
        @tier.delete_matched(self, matcher, merged_options(options))
      end
    end
  end
end
