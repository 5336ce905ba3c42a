# frozen_string_literal: true

module FastCache
  module Remote
    # Whether the remote can be reached, and takes writes. It logs one line when that ends, and one when it is so again.
    class Health
      # The clients' errors that mean so, rather than that one command was wrong or a pool was busy.
      OUTAGES = %w[Redis::BaseConnectionError RedisClient::ConnectionError Redis::Cluster::InitialSetupError
                   Redis::Cluster::NodeMightBeDown Dalli::NetworkError Dalli::RingError
                   ActiveRecord::ConnectionNotEstablished ActiveRecord::ConnectionFailed
                   ActiveRecord::AdapterTimeout].freeze
      # A remote that fails again within this many seconds must then work for as long before it is said to be back.
      SETTLING = 5.0

      # What a server that is up may say, and what to do about it.
      REFUSALS = {
        /\bOOM\b/ => "is out of memory (%s), so writes fail: give it more, or a maxmemory-policy such as allkeys-lru",
        /\bREADONLY\b/ => "is a read-only replica (%s), so writes and deletes fail: give the primary's address"
      }.freeze
      PASSWORD = /\b(WRONGPASS|NOAUTH)\b|invalid password/
      WRONG_PASSWORD = "refuses the password (%s), so reads miss and writes fail: check the store's user and password"
      UNREACHABLE = "cannot be reached (%s), so reads miss and writes fail until it is back: check that it is " \
                    "running, and that its address is right"

      def self.refusal(error) = REFUSALS.find { |words, _| words.match?(error.message.b) }&.last

      def self.outage?(error)
        error.class.ancestors.any? { OUTAGES.include?(_1.name) } && !refusal(error)
      end

      # What went wrong, until the remote is back.
      attr_reader :error
      # While a listener cannot connect, a call that works proves nothing.
      attr_accessor :lasting

      def initialize
        @error = @wording = nil
        @lasting = false
        @back_at = @failed_at = -Float::INFINITY
        @down_at = 0.0
      end

      # Runs a call to the remote. One that the Breaker refuses is no news.
      def watch
        attempt = Attempt.current
        raise attempt.refusal.dup if attempt&.refusal

        yield
      rescue StandardError => e
        attempt&.failure = e
        failed(e) if !attempt&.refusal && trouble?(e)
        raise
      end

      # A call has worked, and no shard is in trouble.
      def worked = (restored if @error && settled?)

      def failed(error)
        @failed_at = Native.uptime
        wording = Health.refusal(error) || (PASSWORD.match?(error.message.b) ? WRONG_PASSWORD : UNREACHABLE)
        return if @error && wording == @wording

        @wording = wording
        @down_at = @failed_at
        @error = Log.describe(error)
        Log.warn(cause)
      end

      def restored
        @lasting = false
        return if !@error || (REFUSALS.value?(@wording) && Native.uptime - @failed_at < SETTLING)

        @error = nil
        @back_at = Native.uptime
        Log.warn("The remote is back after #{(@back_at - @down_at).round(1)} s, and there is nothing more to do.")
      end

      def cause = @error&.then { "The remote #{format(@wording, _1)}." }

      private

      def trouble?(error) = Health.outage?(error) || Health.refusal(error) || PASSWORD.match?(error.message.b)
      def settled? = !@lasting && (@down_at - @back_at > SETTLING || Native.uptime - @failed_at > SETTLING)
    end
  end
end
