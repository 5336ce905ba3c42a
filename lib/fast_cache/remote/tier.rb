# frozen_string_literal: true

require "active_support/fork_tracker"
require_relative "coherence"
require_relative "read_path"
require_relative "reader"
require_relative "writes"

module FastCache
  module Remote
    # Memory in front of a remote, with the same methods as Store::MemoryTier. Reads make copies.
    class Tier
      include Store::Unshared
      include Writes

      ALL = ObjectSpace::WeakMap.new
      ActiveSupport::ForkTracker.after_fork { ALL.each_key(&:after_fork) }

      # Process.daemon forks without telling ForkTracker.
      module Daemon
        def daemon(*) = super.tap { ALL.each_key(&:after_fork) }
      end
      Process.singleton_class.prepend(Daemon)

      attr_reader :request_cache

      def initialize(table, adapter, **settings)
        @table = table
        @adapter = adapter
        @request_cache = adapter.request_cache
        @copies = Native::Copies.new(table)
        @coherence = Coherence.new(@copies, adapter, **settings)
        @reader = Reader.new(@copies, adapter, @coherence)
        @writes = 0
        ALL[self] = self
      end

      def after_fork
        @coherence.leave_to_parent
        reset_stats
      end

      def remote = @adapter.store

      def attach(store, fast_path)
        if Store::Overrides.on(store, Store::MemoryTier::CODING_HOOKS).any?
          raise ArgumentError, "With a remote, override serialize_entry and deserialize_entry in the remote's class"
        end

        @adapter.extensions.each { store.extend(_1) }
        ReadPath.new(store, fast_path, @copies, @request_cache, @reader)
      end

      def read(store, key, options)
        return copy(key, options) if Store::QuietReads.quiet?(options)
        return read_and_delete(store, key, options) if options[:delete]

        if options[:event] && options.fetch(:local, true) && @request_cache.pins&.key?(key)
          options[:event][:store] = @request_cache.current.class.name
        end
        copy(key, options)&.tap { @copies.count_hits(1) } || @reader.entry(store, key, options)
      end

      def read_multi(store, names, options)
        # A namespace Proc is called once, so that both tiers use the same keys.
        options = options.merge(namespace: Remote.namespace(options))
        wanted = names.map do |name|
          [name, store.__send__(:normalize_key, name, options), store.__send__(:normalize_version, name, options)]
        end
        names.zip(values(store, wanted, options)).reject { |_, value| Native::MISS.equal?(value) }.to_h
      end

      def count_hits_in_memory(hits)
        @table.count_reads(hits, 0)
        @copies.count_hits(hits)
      end

      def serialize(store, entry, options) = @adapter.serialize(entry, store.__send__(:merged_options, options))

      def deserialize(payload, options) = @adapter.deserialize(payload, options)

      def max_key_size = @adapter.max_key_size

      def shorten(key) = @adapter.shorten(key)

      def with_local_cache(&) = @request_cache.open(&)

      def stats
        { writes: @writes, local_hits: @copies.hits, remote_hits: @reader.hits }.merge(@coherence.stats, @adapter.stats)
      end

      def reset_stats
        @writes = @reader.hits = @coherence.invalidations = 0
      end

      def close
        @coherence.stop
        @adapter.close
      end

      def inspect = "#<fast_cache tier over #{remote.class}>"

      private

      def in_memory?(options) = options.fetch(:local, true) && !options[:delete]

      def copy(key, options)
        found = @copies.read(key, options[:raw], @request_cache.pins) if in_memory?(options)
        LiveEntry.new(*found) if found
      end

      def values(store, wanted, options)
        copies = wanted.map { |_, key| copy(key, options) }
        missing = wanted.reject.with_index { |_, index| copies[index] }
        unless Store::QuietReads.quiet?(options)
          @copies.count_hits(wanted.size - missing.size)
          fetched = @reader.values(store, missing, options).reverse! if missing.any?
        end
        copies.zip(wanted).map do |entry, (_, _, version)|
          next fetched.pop if fetched && !entry

          Store.hit?(entry, version) ? entry.value : Native::MISS
        end
      end
    end
  end
end
