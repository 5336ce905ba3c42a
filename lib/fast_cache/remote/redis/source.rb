# frozen_string_literal: true

require_relative "../source"
require_relative "redis_client_connections"
require_relative "redis_rb_connections"

module FastCache
  module Remote
    # What it takes to stand in front of Redis, and to hear of its changes.
    module Redis
      # RedisCacheStore as the Source. Copies are kept under Redis's own keys, so that notices find them.
      class Source < Remote::Source
        CLASS_NAME = /\AActiveSupport::Cache::(Deprecated)?RedisCacheStore\z/
        READ_HOOKS = %i[read_entry read_serialized_entry read_multi_entries].freeze
        GLOB_CHARACTER = /[*?\[\]\\]/
        SAMPLE_KEY = "Fast/cache key"

        class << self
          # A subclass that reads in its own way, or under other keys, is treated as any other store.
          def serves?(store)
            store.class.ancestors.any? { _1.name&.match?(CLASS_NAME) } &&
              Gate::Overrides.on(store, READ_HOOKS).empty? &&
              Remote.offers?(store, %i[redis failsafe truncate_key], "copies are kept for max_staleness only") &&
              !(own_key_patch?(store) && store.__send__(:normalize_key, +SAMPLE_KEY, { namespace: nil }) != SAMPLE_KEY)
          end

          # A patch to Rails' base class has already been through the key, in the store in front.
          def own_key_patch?(store)
            Gate::Overrides.on(store, %i[normalize_key]).any? { !(ActiveSupport::Cache::Store <= _1.owner) }
          end
        end

        def initialize(...)
          super
          @max_key_size = store.try(:max_key_bytesize) || store.instance_variable_get(:@max_key_size) || nil
          @may_rename = Source.own_key_patch?(store)
          kind = RedisClientConnections.serves?(store) ? RedisClientConnections : RedisRbConnections
          @connections = kind.new(store.redis)
        end

        def shorten(key) = @hook.call(:truncate_key, key.b).dup.force_encoding(Encoding::UTF_8)

        # Those that can report changes; nil if that is not known yet.
        def servers = @connections.servers

        # Whether a notice of a change to this key would name it as memory does.
        def hears_of?(key) = !@may_rename || remote_key(key).b == key.b

        # The entry and the milliseconds that Redis will keep it, in one round trip.
        def read_with_ttl(key, options)
          calling(key) do
            payload, ttl = @hook.call(:failsafe, :read_entry) { @connections.read_with_ttl(remote_key(key)) }
            [deserialize(payload, options.slice(:raw)), ttl] if payload
          end
        end

        # Each hit also has its TTL if asked, in one round trip to each server.
        def read_multi(wanted, options, with_ttl:)
          return super unless with_ttl

          calling do
            keys = wanted.map { remote_key(_1[1]) }
            replies = @hook.call(:failsafe, :read_multi_entries, returning: {}) do
              @connections.read_multi_with_ttl(keys)
            end
            raw = options.slice(:raw)
            Array.new(keys.size) { answer(replies[_1], wanted[_1][2], raw) }
          end
        end

        # Rails 8.2's own sends redis-rb's flushdb to a client that has none.
        def clear(options)
          return super(glob_safe(options)) if options[:namespace] || @connections.is_a?(RedisRbConnections)

          calling { @hook.call(:failsafe, :clear) { @connections.flush } }
        end

        def delete_matched(matcher, options)
          return super(matcher, glob_safe(options)) unless matcher.is_a?(Regexp)

          prefix = @hook.call(:namespace_key, "", options)
          calling { @hook.call(:instrument, :delete_matched, matcher.inspect) { delete_by_regexp(matcher, prefix) } }
          nil
        end

        # Our own figures matter most when Redis is down.
        def stats
          @connections.info
        rescue *@connections.errors
          {}
        end

        private

        def calling(key = nil, &) = @connections.sentinel? ? @connections.on_master { super } : super

        def answer((payload, ttl), version, raw)
          entry = deserialize(payload, raw) if payload
          [entry.value, entry, ttl] if TableEntry.hit?(entry, version)
        end

        def delete_by_regexp(regexp, prefix)
          @connections.delete_if("#{escape(prefix)}*") do |key|
            regexp.match?(key.byteslice(prefix.bytesize..).force_encoding(Encoding::UTF_8).scrub)
          end
        end

        def remote_key(key)
          return super if @may_rename

          key.ascii_only? ? key : key.b
        end

        def close_connections = @connections.close

        def escape(text) = text.to_s.gsub(GLOB_CHARACTER) { "\\#{_1}" }

        def glob_safe(options) = options.merge(namespace: options[:namespace] && escape(options[:namespace]))
      end
    end
  end
end
