# frozen_string_literal: true

require_relative "copy"

module FastCache
  module Remote
    # Reads the remote, and keeps a copy of what it finds as far as a Permit allows.
    class ReadThrough
      attr_accessor :hits

      def initialize(copies, backend, watch)
        @copies = copies
        @backend = backend
        @watch = watch
        @hits = 0
      end

      def read(key, options, pins)
        permit = @watch.permit(key)
        entry, ttl = permit.tracked ? @backend.read_with_ttl(key, options) : [@backend.read(key, options)]
        return entry unless Remote.hit?(entry)

        Copy.new(fill(key, entry, permit.limit(ttl), options, pins), entry.expires_at, entry.version)
      end

      def read_without_copy(key, options)
        @backend.read(key, options).tap { @hits += 1 if Remote.hit?(_1) }
      end

      # Yields each name that hit, with its value.
      def read_multi(wanted, options, &)
        permits = options.fetch(:local, true) ? wanted.to_h { |_, (key)| [key, @watch.permit(key)] } : {}
        return read_tracked(wanted, permits, options, &) if permits.each_value.any?(&:tracked)

        @backend.read_multi(wanted.keys, options) do |name, value, entry|
          key, = wanted[name]
          next yield name, fill(key, entry, permits[key], options, nil) if entry && permits[key]

          @hits += 1
          yield name, value
        end
      end

      private

      def read_tracked(wanted, permits, options)
        found = @backend.read_multi_with_ttl(permits.keys, options)
        wanted.each do |name, (key, version)|
          entry, ttl = found[key]
          yield name, fill(key, entry, permits[key].limit(ttl), options, nil) if Remote.hit?(entry, version)
        end
      end

      # Returns the value to give the caller. One that Marshal cannot copy is simply not kept.
      def fill(key, entry, permit, options, pins)
        @hits += 1
        raw, freeze = options.values_at(:raw, :freeze)
        expires_at = entry.expires_at || (permit.remote_deadline if raw)
        @copies.fill(key, entry.value, expires_at, entry.version, raw, freeze, permit.token, permit.lease, pins)
      rescue TypeError, SystemStackError
        entry.value
      end
    end
  end
end
