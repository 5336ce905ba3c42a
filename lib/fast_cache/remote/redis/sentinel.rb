# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # Asks which server is the master. After a failover the old one goes on claiming the role for some
      # seconds, so only Sentinel can say.
      class Sentinel
        Answer = Data.define(:master, :asked_at)
        # Seconds for which calls do without, once no Sentinel has answered.
        BACKOFF = 5.0

        # An answer serves calls for +shelf_life+ seconds.
        def initialize(config, shelf_life)
          @config = config
          @shelf_life = shelf_life
          @lock = Mutex.new
          @answer = @client = nil
          @next_try = 0.0
        end

        def ask = @lock.synchronize { renew }

        # nil if no Sentinel can be reached.
        def recent
          return @answer if fresh?

          @lock.synchronize { fresh? ? @answer : (renew if due?) } if due?
        rescue RedisClient::Error
          nil
        end

        # Has a connection leave a server that is no longer the master. Returns whether it will now reach that.
        def follow(client)
          return false unless (master = recent&.master)
          return true if client.instance_variable_get(:@fast_cache_master) == master

          client.close
          client.config.reset
          return false unless master == [client.config.host, client.config.port]

          client.instance_variable_set(:@fast_cache_master, master)
          true
        end

        def close = @lock.synchronize { hang_up }

        private

        def fresh? = @answer && Native.uptime - @answer.asked_at < @shelf_life
        def due? = Native.uptime >= @next_try

        def renew
          asked_at = Native.uptime
          @answer = Answer.new(master(@config.sentinels.dup), asked_at).tap { @next_try = 0.0 }
        rescue RedisClient::Error
          @next_try = Native.uptime + BACKOFF
          raise
        end

        def master(untried)
          @client ||= untried.shift.new_client
          host, port = @client.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", @config.name)
          host ? [host, Integer(port)] : raise(RedisClient::ConnectionError, "Sentinel knows no master #{@config.name}")
        rescue RedisClient::Error
          hang_up
          untried.empty? ? raise : retry
        end

        def hang_up
          @client&.close
          @client = nil
        end
      end
    end
  end
end
