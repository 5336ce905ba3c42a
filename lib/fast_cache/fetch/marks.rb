# frozen_string_literal: true

module FastCache
  class Fetch
    # Small entries beside a key, which say what its block is doing. They follow +travel_to+, as any entry does.
    class Marks
      # Seconds for which a block that has failed is not run again.
      PAUSE = 5
      # Seconds after which +refresh_later+ is called again, if nothing has been written.
      REFRESH_TIME = 30
      PAUSE_PREFIX = "\xFFpause:".b.freeze
      REFRESH_INFIX = ":fast_cache:refresh:"

      def initialize(backend, key)
        @backend = backend
        @key = key
      end

      # A pause is the host's own, so it needs no remote.
      def pause = @backend.table.write(pause_key, mark(PAUSE).parts, {}, nil)

      def paused?
        parts = @backend.table.read(pause_key, false)
        !parts.nil? && Entry.new(*parts).hit?
      end

      # Runs the block, unless a caller on any host has lately done so for this stale entry, and has not failed.
      def once_for(entry)
        key = @backend.shorten("#{@key}#{REFRESH_INFIX}#{entry.expires_at}")
        is_owed = claim(key)
        yield if is_owed
        is_owed = false
      ensure
        @backend.delete(key, {}) if is_owed
      end

      private

      def pause_key = PAUSE_PREFIX + @key.b
      def mark(seconds) = Entry.new(true, Time.now.to_f + seconds, nil)

      def claim(key)
        found = @backend.read(key, {})
        return false if found && (found.hit? || !@backend.retire(key, found, 0, {}))

        options = { unless_exist: true, expires_in: REFRESH_TIME }
        @backend.write(key, mark(REFRESH_TIME), options, nil) { false } == :stored
      end
    end
  end
end
