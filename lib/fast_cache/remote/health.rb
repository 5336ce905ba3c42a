# frozen_string_literal: true

module FastCache
  module Remote
    # Whether the remote can be reached. It logs one line when that ends, and one when it is so again.
    class Health
      # The clients' errors that mean so, rather than that one command was wrong or a pool was busy.
      OUTAGES = %w[Redis::BaseConnectionError RedisClient::ConnectionError Redis::Cluster::InitialSetupError
                   Redis::Cluster::NodeMightBeDown Dalli::NetworkError Dalli::RingError
                   ActiveRecord::ConnectionNotEstablished ActiveRecord::ConnectionFailed
                   ActiveRecord::AdapterTimeout].freeze
      # A remote that fails again within this many seconds, as one with a dead shard does, must then
      # work for as long before it is said to be back.
      SETTLING = 5.0

      def self.outage?(error) = error.class.ancestors.any? { OUTAGES.include?(_1.name) }

      # What went wrong, until the remote is back.
      attr_reader :error
      # While a listener cannot connect, a call that works proves nothing.
      attr_writer :lasting

      def initialize
        @error = nil
        @lasting = false
        @back_at = @failed_at = -Float::INFINITY
        @down_at = 0.0
      end

      # Runs a call to the remote.
      def watch
        result = yield
        restored if @error && settled?
        result
      rescue StandardError => e
        failed(e) if Health.outage?(e)
        raise
      end

      def failed(error)
        @failed_at = Native.uptime
        return if @error

        @down_at = @failed_at
        @error = Log.describe(error)
        Log.warn(cause)
      end

      def restored
        @lasting = false
        return unless @error

        @error = nil
        @back_at = Native.uptime
        Log.warn("The remote is back after #{(@back_at - @down_at).round(1)} s, and there is nothing more to do.")
      end

      def cause
        @error&.then do
          "The remote cannot be reached (#{_1}), so reads miss and writes are lost until it is back: check " \
            "that it is running, and that its address is right."
        end
      end

      private

      def settled? = !@lasting && (@down_at - @back_at > SETTLING || Native.uptime - @failed_at > SETTLING)
    end
  end
end
