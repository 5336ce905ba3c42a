# frozen_string_literal: true

require_relative "../namespace"

module FastCache
  module Store
    # Tags. Each is a key that holds a random version, and an entry is valid while its tags hold the versions
    # that they had when it was built.
    module Tags
      MAX_TAGS = 100
      private_constant :MAX_TAGS

      # Invalidates every entry that was written with any of these tags, however many there are.
      # @param tags [Array] each is anything that can be a key. A record stands for itself whatever its version
      # @param options [Hash] such as +namespace+
      # @return [nil]
      def delete_tagged(*tags, **options)
        options = merged_options(options)
        keys = keys_of_tags(tags.map { text_of_tag(_1) }, options)
        instrument(:delete_tagged, tags, options) { @backend.delete_multi(keys, options) } if keys.any?
        nil
      end

      private

      def tag?(tag) = @backend.tag?(keys_of_tags([text_of_tag(tag)], options).first)

      # The keys of those that a call names. nil if there are none.
      def tag_keys(options)
        keys_of_tags(texts_of_tags(options[:tags]), options).presence if options[:tags]
      end

      def keys_of_tags(texts, options)
        options = Namespace.fixed(options).slice(:namespace)
        texts.map { normalize_key(Native.tag_name(_1), options.dup).to_s }.uniq
      end

      # Rust calls this too, for any but the plainest.
      def texts_of_tags(option)
        tags = option.is_a?(Set) ? option.to_a : Array.wrap(option)
        raise ArgumentError, "tags must be at most #{MAX_TAGS} (got #{tags.size})" if tags.size > MAX_TAGS

        tags.map { text_of_tag(_1) }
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
