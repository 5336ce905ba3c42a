# frozen_string_literal: true

require_relative "call"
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
        @status = source.status
        @troubles = {}
        @unsent = Unsent.new
        @failures = 0
        @thread = nil
      end

      # Yields a Call that sends these keys. Its +change+ is :write or :delete, unless what it does depends on what
      # the remote has.
      def call(keys, change)
        call = Call.new(@source, keys, Scope.current == :quiet)
        call.refusal = refusal(keys, change) unless call.quiet
        result = Scope.open(call) { yield call }
        succeeded(keys, change) unless call.failure
        result
      ensure
        failed(call, change) if call&.failure
        recover_later if troubled?
      end

      # The block's calls are never refused, and nobody hears of their errors. Returns the error, if there is one.
      def quietly(&)
        Scope.open(:quiet, &)
        nil
      rescue StandardError => e
        e
      end

      # Whether no call failed while the block ran, so that its misses were real.
      def unbroken?
        failures = @failures
        yield
        failures == @failures
      end

      def troubled? = !@troubles.empty? || @unsent.any?
      def stop = @thread&.kill&.join

      private

      def refusal(keys, change)
        refusal = @troubles[@source.shards(keys.first(1)).keys.first]&.refusal if @troubles.any? && keys.any?
        refusal || (settle(keys) unless change)
      end

      def settle(keys)
        keys = @unsent.among(keys)
        quietly { @source.delete_multi(keys, {}) } unless keys.empty?
      end

      def succeeded(keys, change)
        @source.shards(keys).each_key { @troubles.delete(_1) } unless @troubles.empty?
        @status.worked if @troubles.empty?
        @unsent.remove(keys) if change
      end

      def failed(call, change)
        @failures += 1
        @unsent.add(call.keys, change) if change
        return if call.refusal

        @status.failed(call.failure)
        return unless Errors.outage?(call.failure)

        @source.shards(call.keys).each do |shard, some|
          @troubles[shard] = Trouble.new(@troubles[shard]&.strikes.to_i + 1, call.failure, some.first)
        end
      end

      def recover_later
        return if @thread&.alive?

        @thread = Thread.new { Thread.handle_interrupt(Object => :immediate) { recover } }
        @thread.name = "fast_cache recovery"
        @thread.thread_variable_set(:fork_safe, true) # Puma reads this
      end

      # Any answer to a probe shows that its shard is up, even an error.
      def recover
        while troubled?
          sleep PAUSE
          @troubles.to_a.each do |shard, trouble|
            @troubles.delete(shard) unless Errors.outage?(quietly { @source.probe(trouble.key) })
          end
          @source.shards(@unsent.to_a).each do |shard, keys|
            keys.each_slice(BATCH).find { @troubles.key?(shard) || settle(_1) }
          end
        end
      end
    end
  end
end
