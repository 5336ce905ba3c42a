# frozen_string_literal: true

require_relative "read_through"

module FastCache
  module Remote
    # Reads on the general path: from what the request has seen, then from memory, then from the remote.
    class Reader
      # What a request may have pinned in place of a snapshot.
      ABSENT = :absent
      RAW_ABSENT = :raw_absent
      WRITTEN = :written

      def initialize(copies, backend, watch, read_through)
        @copies = copies
        @backend = backend
        @watch = watch
        @read_through = read_through
      end

      def read(key, options)
        return @read_through.read_without_copy(key, options) unless options.fetch(:local, true)

        pins = @backend.pins
        pin = pins&.[](key)
        options[:event]&.store(:store, @backend.request_cache.class.name) if pin
        return if pin == absent(options)
        return @backend.read_in_request(key, options) if pin == WRITTEN

        read_copy(key, options, pins) || read_remote(key, options, pins)
      end

      # +wanted+ has each name's key and version. The result is in its order.
      def read_multi(wanted, options)
        values = {}
        missing = options.fetch(:local, true) ? read_multi_locally(wanted, options, values) : wanted
        return values if missing.empty?

        @read_through.read_multi(missing, options) { |name, value| values[name] = value }
        wanted.each_key.with_object({}) { |name, ordered| ordered[name] = values[name] if values.key?(name) }
      end

      private

      # A counter is a miss to an ordinary read, and a hit to a raw one.
      def absent(options) = options[:raw] ? RAW_ABSENT : ABSENT

      def read_copy(key, options, pins)
        @watch.start
        found = @copies.read(key, options[:raw], pins)
        Copy.new(*found) if found
      end

      def read_remote(key, options, pins)
        entry = @read_through.read(key, options, pins)
        pins[key] = absent(options) if pins && entry.nil?
        entry
      end

      # Adds the hits to +values+, and returns what only the remote can answer.
      def read_multi_locally(wanted, options, values)
        pins = @backend.pins
        wanted.reject do |name, (key, version)|
          entry = pins&.[](key) == WRITTEN ? @backend.read_in_request(key, options) : read_copy(key, options, pins)
          values[name] = entry.value if Remote.hit?(entry, version)
          entry
        end
      end
    end
  end
end
