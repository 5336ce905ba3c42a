# frozen_string_literal: true

module FastCache
  class Fetch
    # Reads one key as a backend does, but through the store's +read_entry+, which an app has overridden.
    class Hooks
      def initialize(backend, &read_entry)
        @backend = backend
        @read_entry = read_entry
        @reading = nil
      end

      def read_latest(key, options, ticket = nil)
        @reading = Scope::Reading.new(@backend, :latest, ticket)
        @reading.restore(Scope.open(@reading) { @read_entry.call(key, options) })
      end

      # An override may have answered by itself, or said that a live entry has expired.
      def retire(_key, _entry, race_ttl, options)
        entry = @reading.take_expired(@reading.key)
        entry.nil? || @backend.retire(@reading.key, entry, race_ttl, options)
      end
    end
  end
end
