# frozen_string_literal: true

require_relative "../batching"
require_relative "../source"
require_relative "connections"
require_relative "lock"
require_relative "replacing"
require_relative "scanning"

module FastCache
  module Remote
    # What it takes to stand in front of Redis, and to hear of its changes.
    module Redis
      # RedisCacheStore as the Source. Copies are kept under Redis's own keys, so that invalidations find them.
      class Source < Remote::Source
        include Batching
        include Replacing
        include Scanning

        READ_HOOKS = %i[read_entry read_serialized_entry read_multi_entries].freeze
        # While these are Rails' own, their work is done here, in fewer steps.
        SKIPPED_HOOKS = %i[write_entry write_serialized_entry write_multi_entries delete_entry delete_multi_entries
                           serialize_entry deserialize_entry increment decrement failsafe].freeze
        DELETE = ActiveSupport.version >= Gem::Version.new("8.1.0.a") ? "UNLINK" : "DEL"
        FAILED_WRITE = (false if ActiveSupport.version < Gem::Version.new("7.2.0.a"))
        # Rails keeps an entry this many seconds longer, for its race window.
        RACE_ALLOWANCE = 300
        REFUSED = /NOPERM|unknown command/
        SAMPLE_KEY = "Fast/cache key"

        class << self
          # A subclass that reads in its own way, or under other keys, is treated as any other store.
          def serves?(store)
            Remote.redis?(store) && !Remote.overridden?(store, READ_HOOKS) &&
              Remote.offers?(store, %i[redis failsafe truncate_key], "copies are kept for max_staleness only") &&
              !(own_key_patch?(store) && store.__send__(:normalize_key, +SAMPLE_KEY, { namespace: nil }) != SAMPLE_KEY)
          end

          # A patch to Rails' base class has already been through the key, in the store in front.
          def own_key_patch?(store)
            Guard::Overrides.on(store, %i[normalize_key]).any? { !(ActiveSupport::Cache::Store <= _1.owner) }
          end
        end

        def initialize(...)
          super
          @max_key_size = store.try(:max_key_bytesize) || store.instance_variable_get(:@max_key_size) || nil
          @may_rename = Source.own_key_patch?(store)
          @is_patched = Remote.overridden?(store, SKIPPED_HOOKS)
          @connections = Connections.new(store.redis, status)
          @clients = @connections.clients
        end

        def shorten(key) = store.__send__(:truncate_key, key.b).dup.force_encoding(Encoding::UTF_8)

        # Those that can report changes; nil if that is not known yet.
        def servers(**) = @connections.servers(**)
        def shards(keys) = keys.empty? ? {} : @clients.shards(keys) { remote_key(_1) }
        def place = @clients.place
        def description = ["Redis", @connections.addresses.join(" and ").presence].compact.join(" at ")

        def unreported? = @clients.cluster?

        # Whether an invalidation of a change to these keys would name them as memory does.
        def hears_of?(keys) = !@may_rename || keys.all? { remote_key(_1).b == _1.b }

        # From Rails 8.2 on, its own read takes +delete+.
        def read(key, options) = options[:delete] ? super : get([key], options, false, :read_entry).dig(0, 0)

        # The entry, and the milliseconds that Redis will keep it.
        def read_with_ttl(key, options) = get([key], options, true, :read_entry).map(&:first)

        def write(key, entry, options) = @is_patched ? super : set({ key => entry }, options).first

        def count_at(key, operation, amount, options)
          return super if @is_patched || !store.respond_to?(:change_counter, true)

          name = remote_key(key)
          request_cache.current&.delete_entry(name)
          amount = -amount if operation == :decrement
          guarded([key], nil, operation) { store.__send__(:change_counter, name, amount, options) }
        end

        def delete(key, options) = @is_patched ? super : delete_with_locks([key], options, :delete_entry) == 1

        def expire(keys, seconds)
          groups_of(keys).each do |some|
            commands = some.map { ["EXPIRE", remote_key(_1), seconds.ceil] }
            guarded(some, nil, :write_entry) { @connections.pipeline(commands.dig(0, 1), commands) }
          end
        end

        # Sends the commands that the block makes of the key and the name of its Lock. nil if Redis fails, or will
        # not keep locks.
        def on_lock(key)
          return if status.refuses?("EVAL")

          name = remote_key(key)
          calling([key]) { |call| call.watch { @connections.pipeline(name, yield(name, Lock.name_for(name))) } }
        rescue *@clients.errors => e
          status.refused("EVAL", e) if e.message.match?(REFUSED)
          nil
        end

        # Our own figures matter most when Redis is down.
        def stats
          @connections.info
        rescue *@clients.errors
          {}
        end

        private

        def calling(...) = @connections.on_master { super(...) }

        def guarded(keys, change, operation, returning = nil, &)
          calling(keys, change) { store.__send__(:failsafe, operation, returning:, &) }
        end

        def deletes_along? = !@is_patched && !@clients.sharded? && !@clients.cluster?
        def groups_of(keys) = @clients.sharded? ? shards(keys).values : super

        def read_group(keys, options, with_ttl) = get(keys, options, with_ttl, :read_multi_entries, {})

        def get(keys, options, with_ttl, *failure)
          payloads, ttls = guarded(keys, nil, *failure) { @connections.read(keys.map { remote_key(_1) }, with_ttl) }
          ttls ? [load(keys, payloads, options), ttls] : [Array.new(keys.size), []]
        end

        def write_or_read(key, entry, options)
          return super if @is_patched

          stored, held = set({ key => entry }, options, :write_entry, ["GET", remote_key(key)])
          [stored, (load([key], [held], options).first unless stored)]
        end

        def write_group(entries, options)
          @is_patched ? super : (entries unless set(entries, options, :write_multi_entries).first.nil?)
        end

        # Sends what Rails' own hooks would, and keeps its request cache in step as they do. Returns whether the first
        # was stored, and the reply to the +last+ command.
        def set(entries, options, operation = :write_entry, *last)
          commands = entries.map { |key, entry| ["SET", remote_key(key), *arguments_to_set(entry, options)] }
          replies = []
          stored = guarded(entries.keys, change_by(options), operation, (FAILED_WRITE if operation == :write_entry)) do
            replies = @connections.pipeline(commands.dig(0, 1), commands + also_deleted(options) + last)
            replies.first ? true : false
          end
          note_in_request(commands, replies)
          [stored, replies.last]
        end

        def note_in_request(commands, replies)
          return unless (cache = request_cache.current)

          commands.zip(replies) do |(_, name, payload), is_stored|
            is_stored ? cache.write_entry(name, payload) : cache.delete_entry(name)
          end
        end

        def also_deleted(options) = options.fetch(:also_delete, []).map { [DELETE, remote_key(_1)] }

        def arguments_to_set(entry, options)
          entry, options = Envelope.seal(entry, options)
          arguments = [serialize(entry, options), *("NX" if options[:unless_exist])]
          return arguments unless (seconds = options[:expires_in]&.to_f)

          seconds += RACE_ALLOWANCE if options[:race_condition_ttl] && seconds.positive? && !options[:raw]
          arguments.push("PX", (1000 * seconds).ceil)
        end

        def delete_group(keys, options) = @is_patched ? super : delete_with_locks(keys, options, :delete_multi_entries)

        # A delete also takes away the key's Lock, which is how a flight on another host learns of it.
        def delete_with_locks(keys, options, operation)
          names = keys.map { remote_key(_1) }
          request_cache.current&.then { |cache| names.each { cache.delete_entry(_1) } }
          others = names.map { Lock.name_for(_1) } + also_deleted(options).map(&:last)
          guarded(keys, :delete, operation, 0) { @connections.delete(DELETE, names, others) }
        end

        def remote_key(key)
          return super if @may_rename

          key.ascii_only? ? key : key.b
        end

        def close_connections = @clients.close
      end
    end
  end
end
