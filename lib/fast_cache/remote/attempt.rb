# frozen_string_literal: true

module FastCache
  module Remote
    # A fiber's call to one shard. Rails' stores swallow errors, so this is how one gets in and out: a +refusal+ is
    # raised in place of the call, and +failure+ is what went wrong. Nobody is told of a +quiet+ one's.
    Attempt = Struct.new(:refusal, :quiet, :failure) do
      def self.current = Thread.current[:fast_cache_attempt]

      def make(&)
        outer = Attempt.current
        Thread.current[:fast_cache_attempt] = self
        Cleanup.ensuring(-> { Thread.current[:fast_cache_attempt] = outer }, &)
      end
    end
  end
end
