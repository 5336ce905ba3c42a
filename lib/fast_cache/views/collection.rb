# frozen_string_literal: true

module FastCache
  module Views
    # Stands for the store while Rails renders a collection with our keys.
    class Collection
      # Equal to another when Rails' own keys would be, which takes far longer to work out.
      class Key
        # +spared+ is the key to read with.
        attr_reader :name, :spared, :hash

        # The block gives Rails' own key.
        def initialize(name, spared, &plain)
          @name = name
          @spared = spared
          @plain = plain
          @hash = (spared.is_a?(Records::StandIn) ? spared.cache_key : name).hash
        end

        def eql?(other) = @name.eql?(other.name)
        def plain = @plain.call
      end

      def initialize(store)
        @store = store
      end

      def read_multi(*keys)
        access = Views.access_to(@store)
        hits = access.fast.read_labelled(keys.map(&:spared), keys, access.request_cache&.seen)
        Native::DECLINED.equal?(hits) ? read_as_rails(keys) : hits
      end

      # As in Rails, a record gives its key and version anew once it has been rendered.
      def write_multi(entries, *, **) = @store.write_multi(entries.transform_keys(&:plain), *, **)

      private

      def read_as_rails(keys)
        by_plain = keys.index_by(&:plain)
        @store.read_multi(*by_plain.keys).transform_keys(by_plain)
      end
    end
  end
end
