# frozen_string_literal: true

module FastCache
  module Views
    # A store's +read+ and +read_multi+, for names that stand in for Rails' own. Each gives DECLINED, having counted
    # nothing, if it must be made again with those.
    class Access
      def initialize(store, fast, request_cache, quiet_hits:)
        @store = store
        @fast = fast
        @request_cache = request_cache
        @quiet_hits = quiet_hits
      end

      def unobserved?(is_multi) = @fast.unobserved?(is_multi)
      def quiet_hits? = @quiet_hits

      # Unless memory has it, a block is given the rest of the read as a Proc.
      def read(name, options)
        answer = @fast.try_read(name, options, @request_cache&.seen)
        return answer unless nil.equal?(answer) || Native::Ticket === answer

        block_given? ? yield(proc { finish(answer, name, options) }) : finish(answer, name, options)
      end

      # The hits, each under the label that is in its name's place.
      def read_multi(names, labels)
        hits = @fast.read_labelled(names, labels, @request_cache&.seen)
        return hits if Native::DECLINED.equal?(hits)

        hits = @store.__send__(:read_multi_with, hits, names, labels) if hits.is_a?(Array)
        missing = names.reject.with_index { |_, index| hits.key?(labels[index]) } if hits.size < names.size
        @store.__send__(:open_collection, missing) if missing
        hits
      end

      private

      def finish(ticket, name, options)
        content = ticket && @store.__send__(:read_with, ticket, options)
        @store.__send__(:open_fragment, name, options) if nil.equal?(content)
        content
      end
    end
  end
end
