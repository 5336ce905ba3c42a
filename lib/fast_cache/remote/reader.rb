# frozen_string_literal: true

module FastCache
  module Remote
    # Reads on the general path: from what the request has seen, then from memory, then from the remote.
    class Reader
      # What a request may have pinned in place of a snapshot.
      ABSENT = :absent
      RAW_ABSENT = :raw_absent
      WRITTEN = :written

      # It was live when it was found. Were it to expire a moment later, Rails would delete or rewrite
      # the remote's entry, which may be newer.
      class Copy < Store::StoredEntry
        def expired? = false
      end

      attr_accessor :remote_hits

      def initialize(copies, backend, watch)
        @copies = copies
        @backend = backend
        @watch = watch
        @remote_hits = 0
      end

      def read(front, key, options)
        return Tap.during(@backend.store, front) { read_directly(key, options) } unless options.fetch(:local, true)

        pins = @backend.pins
        pin = pins&.[](key)
        options[:event]&.store(:store, @backend.request_cache.class.name) if pin
        return if pin == absent(options)

        read_locally(front, key, options, pins) || (read_through(front, key, options, pins) unless pin == WRITTEN)
      end

      # +wanted+ has each name's key and version. The result is in its order.
      def read_multi(front, wanted, options)
        values = {}
        missing = options.fetch(:local, true) ? read_multi_locally(front, wanted, options, values) : wanted
        return values if missing.empty?

        Tap.during(@backend.store, front) { read_multi_through(missing, options) { |name, value| values[name] = value } }
        wanted.each_key.with_object({}) { |name, ordered| ordered[name] = values[name] if values.key?(name) }
      end

      private

      # What the request wrote is in the remote store's own request cache.
      def read_locally(front, key, options, pins)
        return Tap.during(@backend.store, front) { @backend.read(key, options) } if pins && pins[key] == WRITTEN

        @watch.start
        found = @copies.read(key, options[:raw], pins)
        Copy.new(*found) if found
      end

      def read_multi_locally(front, wanted, options, values)
        pins = @backend.pins
        wanted.reject do |name, (key, version)|
          entry = read_locally(front, key, options, pins)
          values[name] = entry.value if usable?(entry, version)
          entry
        end
      end

      def read_directly(key, options)
        entry = @backend.outside_request { @backend.read(key, options) }
        @remote_hits += 1 if usable?(entry, nil)
        entry
      end

      def read_through(front, key, options, pins)
        permit = @watch.permit(key)
        entry, ttl = Tap.during(@backend.store, front) do
          permit.tracked ? @backend.read_with_ttl(key, options) : [@backend.outside_request { @backend.read(key, options) }]
        end
        pins[key] = absent(options) if pins && entry.nil?
        return entry unless usable?(entry, nil)

        Copy.new(fill(key, entry, permit.limit(ttl), options, pins), entry.expires_at, entry.version)
      end

      def read_multi_through(wanted, options, &)
        permits = options.fetch(:local, true) ? wanted.to_h { |_, (key)| [key, @watch.permit(key)] } : {}
        return read_multi_tracked(wanted, permits, options, &) if permits.each_value.any?(&:tracked)

        @backend.outside_request do
          @backend.read_multi(wanted.keys, options) do |name, value, entry|
            key, = wanted[name]
            next yield name, fill(key, entry, permits[key], options, nil) if entry && permits[key]

            @remote_hits += 1
            yield name, value
          end
        end
      end

      def read_multi_tracked(wanted, permits, options)
        found = @backend.read_multi_with_ttl(permits.keys, options)
        wanted.each do |name, (key, version)|
          entry, ttl = found[key]
          yield name, fill(key, entry, permits[key].limit(ttl), options, nil) if usable?(entry, version)
        end
      end

      # A counter is a miss to an ordinary read, and a hit to a raw one.
      def absent(options) = options[:raw] ? RAW_ABSENT : ABSENT

      def usable?(entry, version) = entry && !entry.expired? && !entry.mismatched?(version)

      # Returns the value to give the caller. One that Marshal cannot copy is simply not kept.
      def fill(key, entry, permit, options, pins)
        @remote_hits += 1
        raw = options[:raw]
        expires_at = entry.expires_at || (permit.remote_deadline if raw)
        @copies.fill(key, entry.value, expires_at, entry.version, raw, options[:freeze], permit.token, permit.lease, pins)
      rescue TypeError
        entry.value
      end
    end
  end
end
