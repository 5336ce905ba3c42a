# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # One Redis server that a listener can hear, or whichever one Sentinel calls the master.
      class Server
        SETTINGS = %i[password db ssl ssl_params id connect_timeout read_timeout write_timeout].freeze

        # Each of a pool's connections may be to a different replica.
        def self.can_report?(config)
          !config.nil? && (!config.sentinel? || config.instance_variable_get(:@role) == :master)
        end

        # The address that the listener is connected to, with Sentinel.
        attr_reader :master

        def initialize(config)
          @config = config
          @master = @sentinel = nil
        end

        def sentinel? = @config.sentinel?

        def name = sentinel? ? [:sentinel, @config.name] : [@config.host, @config.port, @config.path]

        # Ruby's driver, since hiredis cannot read again after a timeout; and RESP2 at first, which every server speaks.
        def listener_config
          host, port, path = sentinel? ? (@master = ask_sentinel) : name
          username = @config.username unless @config.username == "default"
          RedisClient.config(**(path ? { path: } : { host:, port: }), **SETTINGS.to_h { [_1, @config.public_send(_1)] },
                             username:, driver: :ruby, protocol: 2)
        end

        # After a failover the old master goes on claiming the role for some seconds, so only Sentinel can say.
        def still_master? = !sentinel? || ask_sentinel == @master

        # Has one of the store's connections leave a server that is no longer the master. Returns whether
        # it will now reach the one that the listener hears.
        def follow(client)
          master = @master
          return true if client.instance_variable_get(:@fast_cache_master).equal?(master)

          client.close
          client.config.reset
          return false unless master == [client.config.host, client.config.port]

          client.instance_variable_set(:@fast_cache_master, master)
          true
        end

        def close
          @sentinel&.close
          @sentinel = nil
        end

        private

        def ask_sentinel(untried = @config.sentinels)
          @sentinel ||= untried.shift.new_client
          host, port = @sentinel.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", @config.name)
          host ? [host, Integer(port)] : raise(RedisClient::ConnectionError, "Sentinel knows no master #{@config.name}")
        rescue RedisClient::Error
          close
          untried.empty? ? raise : retry
        end
      end
    end
  end
end
