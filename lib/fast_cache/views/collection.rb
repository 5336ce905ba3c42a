# frozen_string_literal: true

module FastCache
  module Views
    # Stands for the store while Rails renders one collection. Rails hashes each key many times, and otherwise only
    # hands it back, so it is given each member's number instead.
    class Collection
      def initialize(store)
        @store = store
        @names = []
        @spared = []
        @plain = []
        @numbers_by_hash = {}
      end

      # Members have the same number when Rails' own keys would be equal. +spared+ is the key to read with, and the
      # block gives Rails' own.
      def number_for(name, spared, &plain)
        alike = @numbers_by_hash[(spared.is_a?(Records::StandIn) ? spared.cache_key : name).hash] ||= []
        alike.find { @names[_1].eql?(name) } || alike.push(add(name, spared, plain)).last
      end

      def read_multi(*numbers)
        hits = Views.access_to(@store).read_multi(numbers.map { @spared[_1] }, numbers)
        Native::DECLINED.equal?(hits) ? read_as_rails(numbers) : hits
      end

      # As in Rails, a record gives its key and version anew once it has been rendered.
      def write_multi(entries, *, **) = @store.write_multi(entries.transform_keys { @plain[_1].call }, *, **)

      private

      def add(name, spared, plain)
        @spared << spared
        @plain << plain
        @names.push(name).size - 1
      end

      def read_as_rails(numbers)
        by_plain = numbers.index_by { @plain[_1].call }
        @store.read_multi(*by_plain.keys).transform_keys(by_plain)
      end
    end
  end
end
