# frozen_string_literal: true

module FastCache
  module Store
    # The operations on many entries at once. They are rare, so they always take the general path.
    module Housekeeping
      # Removes every entry, in every namespace.
      # @return [Integer] 0, as MemoryStore does
      def clear(_options = nil)
        @table.clear
        0
      end

      # Removes the entries that have expired.
      # @return [void]
      def cleanup(options = nil)
        options = merged_options(options)
        _instrument(:cleanup, size: @table.stats[:entries]) do
          @fast.customized? ? @table.expired_keys.each { delete_entry(_1, **options) } : @table.remove_expired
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
      # @param matcher [Regexp, String] a String is read both as a glob and as regexp source
      # @return [Array<String>] the keys that matched
      def delete_matched(matcher, options = nil)
        options = merged_options(options)
        prefix = namespace_key("", options)
        glob, regexp = readings(matcher)
        instrument(:delete_matched, describe_matcher(matcher, prefix)) do
          @table.matching_keys(prefix, glob, regexp).each { delete_entry(_1, **options) }
        end
      end

      private

      def readings(matcher)
        return [nil, matcher] if matcher.is_a?(Regexp)
        raise TypeError, "delete_matched takes a Regexp or a String, not #{matcher.class}" unless matcher.is_a?(String)

        [matcher, Regexp.new(matcher)]
      rescue RegexpError
        [matcher, nil]
      end

      # What MemoryStore puts in the event, which from Rails 7.2 on includes the namespace.
      def describe_matcher(matcher, prefix)
        return matcher.inspect if prefix.empty? || ActiveSupport.version < Gem::Version.new("7.2.0.a")

        (matcher.is_a?(String) ? prefix + matcher : key_matcher(matcher, namespace: prefix.chop)).inspect
      end
    end
  end
end
