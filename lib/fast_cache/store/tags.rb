# frozen_string_literal: true

require "digest"

module FastCache
  module Store
    # Tags. Each is a key that holds a random number, and an entry is valid while its tags hold the numbers
    # that it was stamped with.
    module Tags
      MAX_TAGS = 100
      # Two tags with the same digest would only invalidate each other's entries.
      TAG_DIGITS = 16
      private_constant :MAX_TAGS, :TAG_DIGITS

      # Invalidates every entry that was written with any of these tags, however many there are.
      # @param tags [Array] each is anything that can be a key. A record stands for itself whatever its version
      # @param options [Hash] such as +namespace+
      # @return [nil]
      def delete_tagged(*tags, **options)
        options = merged_options(options)
        keys = keys_of_tags(tags, options)
        instrument(:delete_tagged, tags, options) { @backend.delete_multi(keys, options) } if keys.any?
        nil
      end

      private

      # The stamps for a write. Within a +fetch+, they are those from before its block.
      def stamps_for(options)
        return [] unless options[:tags]

        keys = keys_of_tags(listed_tags(options), options)
        earlier = Scope.current.then { _1.stamps if _1.is_a?(Scope::Writing) }
        earlier&.map(&:first) == keys ? earlier : @backend.stamps(keys)
      end

      def stamps_stand?(stamps) = stamps.nil? || @backend.stamps(stamps.map(&:first)) == stamps

      def listed_tags(options)
        tags = options[:tags].then { _1.is_a?(Set) ? _1.to_a : Array.wrap(_1) }
        raise ArgumentError, "tags must be at most #{MAX_TAGS} (got #{tags.size})" if tags.size > MAX_TAGS
        raise ArgumentError, "tags cannot be kept with a raw value in a remote" if @remote && options[:raw] && tags.any?

        tags
      end

      def keys_of_tags(tags, options)
        options = with_fixed_namespace(options).slice(:namespace)
        digests = tags.map { Digest::SHA256.hexdigest(text_of_tag(_1))[0, TAG_DIGITS] }
        digests.uniq.map { normalize_key(TAG_PREFIX + _1, options.dup).to_s }
      end

      def text_of_tag(tag)
        Native.check_key_size(tag)
        text = expanded_key(unversioned(tag)) unless [nil, true, false].include?(tag) || tag.is_a?(Proc)
        text.is_a?(String) && !text.empty? ? text : Config::Setting.refuse(:tags, "keys, none of them blank", tag)
      end

      # Without cache versioning, a record's own key has its timestamp in it.
      def unversioned(tag)
        return tag.map { unversioned(_1) } if tag.is_a?(Array)
        return tag unless tag.respond_to?(:model_name) && tag.respond_to?(:to_key) && tag.respond_to?(:cache_key)

        id = tag.to_key or raise ArgumentError, "tags must not be records that have no id (got a new #{tag.class})"
        [tag.model_name.cache_key, *id].join("/")
      end
    end
  end
end
