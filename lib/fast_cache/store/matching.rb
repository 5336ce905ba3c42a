# frozen_string_literal: true

module FastCache
  module Store
    # MemoryTier's +delete_matched+.
    module Matching
      def delete_matched(store, matcher, options)
        prefix = store.__send__(:namespace_key, "", options)
        glob, regexp = readings(matcher)
        store.__send__(:instrument, :delete_matched, describe(store, matcher, prefix)) do
          @table.matching_keys(prefix, glob, regexp).each { store.__send__(:delete_entry, _1, **options) }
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
      def describe(store, matcher, prefix)
        return matcher.inspect if prefix.empty? || ActiveSupport.version < Gem::Version.new("7.2.0.a")
        return (prefix + matcher).inspect if matcher.is_a?(String)

        store.__send__(:key_matcher, matcher, { namespace: prefix.chop }).inspect
      end
    end
  end
end
