# frozen_string_literal: true

require "digest"

module FastCache
  module Remote
    module Redis
      # The Source's compare-and-swap, so that another host's later write or delete always wins.
      module Replacing
        # Sets or deletes the key if it has the bytes with this digest, and gives back any others. A second key is a
        # Lock, which must still be the caller's, and goes too.
        SWAP = <<~LUA
          if KEYS[2] and redis.call('get', KEYS[2]) ~= ARGV[2] then return 0 end
          local held = redis.call('get', KEYS[1])
          if (held and redis.sha1hex(held) or '') ~= ARGV[1] then return {held} end
          if KEYS[2] then redis.call('del', KEYS[2]) end
          if ARGV[3] then redis.call('set', KEYS[1], unpack(ARGV, 3)) else redis.call('del', KEYS[1]) end
          return 1
        LUA
        # A key that keeps changing is left alone.
        TRIES = 3

        def replace(key, entry, options, seen, lock = nil)
          return super unless atomic?

          request_cache.current&.delete_entry(remote_key(key))
          value = entry ? arguments_to_set(entry, options.except(:unless_exist)) : []
          TRIES.times do
            reply = guarded([key], nil, :write_entry) { swap(remote_key(key), seen, lock, value) }
            return entry && super unless atomic?
            return reply && reply == 1 unless reply.is_a?(Array)
            return false unless yield load([key], [seen = reply.first], options).first
          end
          false
        end

        def retire(key, expired, renewed, options)
          expired.bytes && atomic? ? replace(key, renewed, options, expired.bytes) { false } : super
        end

        private

        def atomic? = !@is_patched && !status.refuses?("EVAL")

        # In a cluster the lock has another slot, so it is looked at first, and again by the Lease afterwards.
        def swap(name, seen, lock, value)
          @connections.by_slot do
            apart = @connections.slots?
            next 0 if apart && lock&.taken_away?

            keys = lock && !apart ? [name, Lock.name_for(name)] : [name]
            arguments = [seen ? Digest::SHA1.hexdigest(seen) : "", lock&.token.to_s, *value]
            @connections.call(name, ["EVAL", SWAP, keys.size, *keys, *arguments]).tap { lock.swapped(_1) if keys[1] }
          end
        rescue *@clients.errors => e
          e.message.match?(Source::REFUSED) ? status.refused("EVAL", e) : raise
        end
      end
    end
  end
end
