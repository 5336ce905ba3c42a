# frozen_string_literal: true

require_relative "attempt"
require_relative "unsent"

module FastCache
  module Remote
    # A circuit breaker for each shard. Calls to one that is down fail at once, while a thread probes it. That thread
    # also deletes the keys whose changes were not sent, and so does any call that is about to look at one of them.
    class Breaker
      # So many failures in a row show that a shard is down.
      STRIKES = 2
      # Seconds between probes.
      PAUSE = 0.25
      BATCH = 1000

      # +key+ is one of the shard's, to probe it with.
      Trouble = Struct.new(:strikes, :error, :key) do
        def refusal = (error if strikes >= STRIKES)
      end

      attr_reader :unsent

      def initialize(source)
        @source = source
        @troubles = {}
        @unsent = Unsent.new
        @thread = nil
      end

      # Runs the block, which sends these keys of one shard. Its +change+ is :write or :delete, unless what it does
      # depends on what the remote has.
      def call(shard, keys, change = nil, &)
        return yield if Attempt.current&.quiet

        refusal = @troubles[shard]&.refusal || (settle(shard, @unsent.among(keys)) unless change)
        attempt(Attempt.new(refusal), shard, keys, change, &)
      ensure
        recover_later if troubled?
      end

      def stop = @thread&.kill&.join

      private

      def troubled? = @troubles.any? || @unsent.any?

      def attempt(attempt, shard, keys, change, &)
        attempt.make(&).tap { succeeded(shard, keys, change) unless attempt.failure }
      ensure
        failed(attempt, shard, keys, change) if attempt.failure
      end

      def succeeded(shard, keys, change)
        @troubles.delete(shard)
        @source.health.worked if @troubles.empty?
        @unsent.remove(keys) if change
      end

      def failed(attempt, shard, keys, change)
        @unsent.add(keys, change) if change
        return if attempt.refusal || !Health.outage?(attempt.failure)

        @troubles[shard] = Trouble.new(@troubles[shard]&.strikes.to_i + 1, attempt.failure, keys.first)
      end

      # These two return the error, if there is one.
      def settle(shard, keys) = (quietly(shard, keys, :delete) { @source.delete_multi(keys, {}) } if keys.any?)

      def quietly(shard, keys, change = nil, &)
        attempt(Attempt.new(nil, true), shard, keys, change, &)
        nil
      rescue StandardError => e
        e
      end

      def recover_later
        return if @thread&.alive?

        @thread = Thread.new { Thread.handle_interrupt(Object => :immediate) { recover } }
        @thread.name = "fast_cache recovery"
        @thread.thread_variable_set(:fork_safe, true) # Puma reads this
      end

      def recover
        while troubled?
          sleep PAUSE
          @troubles.to_a.each { |shard, trouble| probe(shard, trouble) }
          @source.shards(@unsent.to_a).each do |shard, keys|
            keys.each_slice(BATCH).find { @troubles.key?(shard) || settle(shard, @unsent.among(_1)) }
          end
        end
      end

      # Any answer shows that it is up, even an error.
      def probe(shard, trouble)
        error = quietly(shard, [trouble.key]) { @source.read(trouble.key, {}) }
        @troubles.delete(shard) unless Health.outage?(error)
      end
    end
  end
end
