# frozen_string_literal: true

require_relative "reader"
require_relative "watch"

module FastCache
  module Remote
    # Memory in front of a remote. Reads make copies. Changes go to the remote alone, then drop the
    # copies: Redis's notice of the change would drop a new one anyway.
    class Tier
      attr_reader :backend, :copies

      def initialize(table, backend, **settings)
        @backend = backend
        @copies = Native::Copies.new(table)
        @watch = Watch.new(@copies, backend, **settings)
        @read_through = ReadThrough.new(@copies, backend, @watch)
        @reader = Reader.new(@copies, backend, @watch, @read_through)
        @writes = 0
      end

      def read(front, key, options) = Tap.during(backend.store, front) { @reader.read(key, options) }

      def read_multi(front, wanted, options) = Tap.during(backend.store, front) { @reader.read_multi(wanted, options) }

      # A raw value has no deadline of its own, so a request must not keep it past its TTL.
      def write(front, keys, options, &)
        result = change(front, keys, &)
        return result unless result

        @writes += keys.size
        backend.pins&.then { |pins| keys.each { pins[_1] = Reader::WRITTEN } } unless options[:raw]
        result
      end

      def count(front, key, &)
        change(front, [key], &).tap { @writes += 1 if _1 }
      end

      # A call that fails may still have reached the remote.
      def change(front, keys)
        Tap.during(backend.store, front) { yield backend }
      ensure
        Watch.changed_here(keys)
        backend.pins&.then { |pins| keys.each { pins.delete(_1) } }
      end

      def change_all(front)
        Tap.during(backend.store, front) { yield backend }
      ensure
        Watch.changed_here(nil)
        backend.pins&.clear
      end

      def cleanup(front, options)
        backend.pins&.clear
        Tap.during(backend.store, front) { backend.cleanup(options) }
      end

      def with_local_cache(&) = backend.with_local_cache(&)

      def stats
        { writes: @writes, local_hits: copies.hits, remote_hits: @read_through.hits }.merge(@watch.stats, backend.stats)
      end

      def reset_stats
        @writes = @read_through.hits = @watch.invalidations = 0
        copies.reset_hits
      end

      def close
        @watch.stop
        backend.close
      end

      def inspect = "#<fast_cache tier over #{backend.store.class}>"
    end
  end
end
