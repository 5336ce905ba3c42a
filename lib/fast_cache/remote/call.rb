# frozen_string_literal: true

module FastCache
  module Remote
    # The scope of a Source's call to its store. Rails' stores swallow errors, so this is how one gets in and out: a
    # +refusal+ is raised in place of the call, and +failure+ is what went wrong. Nobody is told of a +quiet+ one's.
    # +purpose+ is :batch for a multi read, :describe for one that wants no value, and :write if no entry is for us.
    Call = Struct.new(:source, :keys, :quiet, :refusal, :failure, :purpose) do
      def self.to(store)
        call = Scope.current
        call if call.is_a?(self) && call.source.store.equal?(store)
      end

      def watch
        raise refusal.dup if refusal

        yield
      rescue StandardError => e
        raise self.failure = e
      end
    end
  end
end
