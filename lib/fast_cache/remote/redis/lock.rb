# frozen_string_literal: true

require "securerandom"
require "zlib"

module FastCache
  module Remote
    module Redis
      # One caller's try at the key in Redis that says who is running a +single_flight+ block. Its name
      # starts with the entry's key, so it has the same namespace, ACL and invalidations.
      class Lock
        SUFFIX = ":fast_cache:flight"
        # Seconds that it outlasts its holder, who renews it three times as often.
        LIFE = 3.0
        MILLISECONDS = (LIFE * 1000).to_i
        # Gives the lock a new TTL if it is still the caller's. One of zero removes it.
        EXPIRE_IF_OWN = <<~LUA
          if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('pexpire', KEYS[1], ARGV[2]) end
          return 0
        LUA

        def self.name_for(key) = key.b << SUFFIX

        # +bytes+ are what the key held just after the lock was taken.
        attr_reader :token, :bytes

        # +errand+ is the version that the caller wants, and what it found in Redis. A holder that found something
        # else has been overtaken, and will store nothing.
        def initialize(source, key, errand)
          @source = source
          @key = key
          @errand = "#{Zlib.crc32(errand.map { _1.to_s.b }.join("\0"))}:"
          @token = @errand + SecureRandom.hex(8)
          @swap = @done = @bytes = nil
        end

        def name = Lock.name_for(@key)

        # Returns the token of another who has it. Nobody waits for another errand, or for a Redis that fails.
        def take
          holder = nil
          until holder
            replies = @source.on_lock(@key) do |key, name|
              [["SET", name, @token, "NX", "PX", MILLISECONDS], ["GET", name], ["GET", key]]
            end
            return unless replies

            _, holder, @bytes = replies
          end
          return (holder if holder.start_with?(@errand)) unless holder == @token

          keep
          nil
        end

        def taken? = !@done.nil?

        # Whether it was given up in the same step as the entry was stored.
        def spent? = @swap == 1

        # Whether a delete has removed it, or may have done so before it ran out.
        def taken_away?
          return @swap.zero? if @swap

          taken? && @source.on_lock(@key) { |_, name| [["GET", name]] }&.none?(@token)
        end

        # Redis has answered Replacing::SWAP. A number means that the lock is no longer this caller's.
        def swapped(reply)
          @swap = reply.tap { @done.close } if reply.is_a?(Integer)
        end

        def release
          return if @done.nil? || @done.closed?

          @done.close
          expire_in(0)
        end

        private

        def keep
          @done = Thread::Queue.new
          Thread.new { expire_in(MILLISECONDS) until @done.pop(timeout: LIFE / 3) || @done.closed? }
                .name = "fast_cache lock"
        end

        def expire_in(milliseconds)
          @source.on_lock(@key) { |_, name| [["EVAL", EXPIRE_IF_OWN, 1, name, @token, milliseconds]] }
        end
      end
    end
  end
end
