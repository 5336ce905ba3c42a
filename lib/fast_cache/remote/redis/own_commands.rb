# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # What the program sends through the store's own connections, as in Rails.cache.redis, is this
      # process's own write, so the copies go at once. This is redis-client middleware, for those alone.
      module OwnCommands
        READS = %w[get mget getrange exists ttl pttl type strlen keys scan info ping].to_set.freeze
        WIPES = %w[flushdb flushall swapdb].freeze
        UNWATCHED = "this redis-client has no @middlewares, so a change through #redis shows only with its invalidation"

        # Extends a pool, so that whoever has it, and since whenever, gets watched connections.
        module Pool
          def with(*, **)
            super do |connection|
              OwnCommands.attach(connection, @fast_cache_clients)
              yield connection
            end
          end
        end

        # The same for connection_pool's other way in.
        module Checkout
          def checkout(...) = super.tap { OwnCommands.attach(_1, @fast_cache_clients) }
        end

        class << self
          # The block gives the redis-client connections inside one of the pool's members.
          def watch(source, &clients)
            pooled = defined?(RedisClient::Pooled) && source.is_a?(RedisClient::Pooled) # redis-rb 4 has no RedisClient.
            return attach(source, clients) unless pooled || source.respond_to?(:checkout)

            source.instance_variable_set(:@fast_cache_clients, clients)
            source.extend(pooled ? Pool : Checkout)
          end

          def attach(connection, clients)
            return if connection.instance_variable_defined?(:@fast_cache_watched)

            clients.call(connection).each do |client|
              middlewares = client.instance_variable_get(:@middlewares)
              middlewares ? middlewares.extend(self) : Log.warn_once(UNWATCHED)
            end
            connection.instance_variable_set(:@fast_cache_watched, true)
          end

          # The Source's own changes are seen to by its backend.
          def sending(commands, &)
            return yield if Scope.current.is_a?(Call)

            keys = changed_keys(commands)
            keys&.empty? ? yield : OwnChanges.making(keys, &)
          end

          private

          # Any argument may be a key.
          def changed_keys(commands)
            commands.flat_map do |name, *arguments|
              return nil if WIPES.include?(name.to_s.downcase)

              READS.include?(name.to_s.downcase) ? [] : arguments.map(&:to_s)
            end
          end
        end

        def call(command, _config) = OwnCommands.sending([command]) { super }

        def call_pipelined(commands, _config) = OwnCommands.sending(commands) { super }
      end
    end
  end
end
