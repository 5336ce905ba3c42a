# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # Sends several commands in one round trip. redis-client takes longer to prepare and encode each than Redis
      # takes to run it, so with a client that we have checked, Rust does that. The client's own connection,
      # retries, timeouts and middleware do the rest.
      module Pipeline
        # Commands whose arguments are Strings, and so need no preparing.
        Commands = Class.new(Array)
        WAY = :@fast_cache_pipeline

        # For redis-client's Ruby driver. It leaves any other pipeline alone.
        module Writing
          def write_multi(commands)
            bytes = Native.encode_commands(commands) if commands.instance_of?(Commands)
            bytes ? write_encoded(bytes) : super
          end

          private

          def write_encoded(bytes)
            @io.write(bytes)
          rescue SystemCallError, IOError, OpenSSL::SSL::SSLError => e
            raise connection_error(e.message) if respond_to?(:connection_error)

            raise RedisClient::ConnectionError.with_config(e.message, config)
          end
        end

        class << self
          # The replies. As with the client's own pipeline, one that is an error is raised.
          def run(client, commands)
            way = client.instance_variable_get(WAY) || client.instance_variable_set(WAY, way_for(client))
            return client.pipelined { |batch| commands.each { batch.call_v(_1) } } if way == :ordinary

            commands = Commands.new(commands)
            client.__send__(:ensure_connected) do |connection|
              way.call_pipelined(commands, client.config) { connection.call_pipelined(commands, nil) }
            end
          end

          private

          # The client's middleware, or :ordinary.
          def way_for(client)
            return :ordinary unless client.is_a?(RedisClient) && as_checked?(client)

            driver = client.config.driver
            driver.prepend(Writing) if Guard::Checked.known?(driver.instance_method(:write_multi))
            client.instance_variable_get(:@middlewares)
          end

          # redis-rb's own +pipelined+ only translates errors, which the caller does.
          def as_checked?(client)
            method = Guard::Origin::METHOD.bind_call(client, :pipelined)
            method = method.super_method if method.owner.name == "Redis::Client"
            client.config.command_builder.equal?(RedisClient::CommandBuilder) && Guard::Checked.known?(method)
          end
        end
      end
    end
  end
end
