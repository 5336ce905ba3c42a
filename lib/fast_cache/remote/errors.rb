# frozen_string_literal: true

module FastCache
  module Remote
    # What a client's error says about its server.
    module Errors
      # These mean that it cannot be reached, rather than that one command was wrong or a pool was busy.
      OUTAGES = %w[Redis::BaseConnectionError RedisClient::ConnectionError Redis::Cluster::InitialSetupError
                   Redis::Cluster::NodeMightBeDown Dalli::NetworkError Dalli::RingError
                   ActiveRecord::ConnectionNotEstablished ActiveRecord::ConnectionFailed
                   ActiveRecord::AdapterTimeout].freeze
      # What a server that is up may say, and what to do about it.
      REFUSALS = {
        /\bOOM\b/ => "is out of memory (%s), so writes fail: give it more, or a maxmemory-policy such as allkeys-lru",
        /\bREADONLY\b/ => "is a read-only replica (%s), so writes and deletes fail: give the primary's address"
      }.freeze
      PASSWORD = /\b(WRONGPASS|NOAUTH)\b|invalid password/
      WRONG_PASSWORD = "refuses the password (%s), so reads miss and writes fail: check the store's user and password"
      UNREACHABLE = "cannot be reached (%s), so reads miss and writes fail until it is back: check that it is " \
                    "running, and that its address is right"

      class << self
        def outage?(error) = Remote.one_of?(error, OUTAGES) && !refusal(error)

        # The rest of a sentence about the remote. nil if only that call was at fault.
        def diagnosis(error)
          return WRONG_PASSWORD if PASSWORD.match?(error.message.b)

          outage?(error) ? UNREACHABLE : refusal(error)
        end

        private

        def refusal(error) = REFUSALS.find { |words, _| words.match?(error.message.b) }&.last
      end
    end
  end
end
