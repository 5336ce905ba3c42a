# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # Takes commands as RedisClient does, for a client that must be sent each by name: redis-rb 4, or one that may
      # rename keys, such as Redis::Namespace.
      class Wrapper
        def initialize(client)
          @client = client
        end

        def call_v((name, first, *rest))
          case name
          when "SET" then @client.set(first, rest[0], nx: rest.include?("NX"), px: (rest[-1] if rest[-2] == "PX"))
          when "EVAL" then @client.eval(first, rest.shift(rest.shift), rest)
          when "SCAN" then @client.scan(first, match: rest[1], count: rest[3])
          else @client.public_send(name.downcase, *first, *rest)
          end
        end

        # A subclass's own methods do not apply inside redis-rb's pipeline, so its commands are sent one by one.
        def send_all(commands)
          return commands.map { call_v(_1) } if @client.class < ::Redis

          @client.pipelined { |batch| commands.each { Wrapper.new(batch).call_v(_1) } }
        end
      end
    end
  end
end
