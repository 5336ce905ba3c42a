# frozen_string_literal: true

module FastCache
  module Store
    # Looks at entries, without loading their values or counting as a use of them.
    module Inspection
      # The store's own keys, such as tags and locks, are no entries of the app's.
      OWN_KEY = %r{\A\xFFpause:|(\A|[:/])fast_cache:(tag:|refresh:|generation:|canary:|flight\z)}n
      private_constant :OWN_KEY

      # What is under a key, and why a read of it would hit or miss.
      # @param options [Hash, nil] as for a read, such as +namespace+ and +version+
      # @return [Hash, nil] +:state+ (+:fresh+, +:stale+, +:expired+, +:invalidated+ or +:mismatched+), +:bytes+,
      #   +:expires_at+, +:stale_until+, +:version+, +:tags+, +:memory+, +:remote+ and +:copy_age+
      def describe(name, options = nil)
        options = merged_options(options)
        lookup, = lookups([name], options)
        @backend.describe(lookup.key)&.for(lookup)
      end

      # Yields the name of each entry in the namespace, as +read+ and +delete+ take it.
      # @param matcher [Regexp, String, nil] as for {#delete_matched}
      # @return [Enumerator, self] an Enumerator if there is no block
      # @raise [NotImplementedError] if the remote cannot list its keys
      def each_key(matcher = nil, options = nil)
        prefix = namespace_key("", merged_options(options).dup)
        keys = @backend.keys(prefix, matcher || "*")
        names = Enumerator.new do |found|
          keys.each { found << _1.byteslice(prefix.bytesize..).force_encoding(Encoding::UTF_8) unless own_key?(_1) }
        end
        block_given? ? tap { names.each { yield _1 } } : names
      end

      private

      def own_key?(key) = OWN_KEY.match?(key.b)
    end
  end
end
