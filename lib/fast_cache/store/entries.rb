# frozen_string_literal: true

require_relative "../scope"

module FastCache
  module Store
    # The private hooks through which Rails' own methods reach the backend.
    module Entries
      private

      def read_entry(key, **options)
        scope = Scope.current
        scope.take(@backend, key) if scope.is_a?(Scope::Leasing)
        entry = @backend.read(key, options) { load_entry(_1) }
        scope.found(@backend, key, entry&.expires_at) if scope.is_a?(Scope::Reading)
        return entry unless entry.instance_of?(TableEntry) && !entry.stamps && customized?

        ActiveSupport::Cache::Entry.new(entry.value, expires_at: entry.expires_at, version: entry.version)
      end

      def write_entry(key, entry, **options)
        case (scope = Scope.current)
        when Scope::Reading
          return retire_entry(scope, key, entry, options) if scope.retiring && scope.found_expired?(@backend, key)
        when Scope::Leasing
          return stored?(scope.outcome = put_entry(key, entry, options, scope.lease)) if scope.covers?(@backend, key)
        end
        stored?(put_entry(key, entry, options, nil))
      end

      def delete_entry(key, **options)
        scope = Scope.current
        return @backend.delete(key, options) unless scope.is_a?(Scope::Reading) && scope.found_expired?(@backend, key)

        # A quiet read may yet be declined, so it leaves the entry for Rails' own method.
        !scope.quiet && retire_entry(scope, key, nil, options)
      end

      def read_multi_entries(names, **options)
        quiet = Scope.quiet?
        found = Scope.open(Scope::Reading.new(@backend, quiet)) do
          @remote ? read_remote_entries(names, options) : super
        end
        count_reads(names, found, options) unless quiet
        found
      end

      def write_multi_entries(entries, **options)
        return super unless @remote

        extras = extras_for(options)
        @remote.write_multi(extras ? entries.transform_values { extended(_1, *extras) } : entries, options)
      end

      def delete_multi_entries(keys, **options) = @remote ? @remote.delete_multi(keys, options) : super

      # Rails before 7.2.3 changes the options it is given, and so the TTL of the new value.
      def handle_expired_entry(entry, key, options)
        return entry unless entry&.expired?
        return super(entry, key, options.dup) unless (scope = Scope.current).is_a?(Scope::Reading)

        scope.retiring = true
        super(entry, key, options.dup)
        scope.retiring = false
        return unless scope.renewed

        scope.renewed = false
        handle_expired_entry(read_entry(key, **options), key, options)
      end

      def put_entry(key, entry, options, lease)
        extras = extras_for(options) unless TableEntry.extended?(entry)
        entry = prepared(entry, options)
        @backend.write(key, extras ? extended(entry, *extras) : entry, options, lease) { taken?(key) }
      end

      # How long an entry is kept after it expires, and its stamps. nil for an ordinary entry.
      def extras_for(options)
        return unless options[:tags] || options[:stale_if_error] || options[:stale_while_revalidate]

        [time_kept(options), stamps_for(options)]
      end

      def extended(entry, kept, stamps)
        fresh_until = (entry.expires_at if kept.positive?)
        return entry unless fresh_until || stamps.any?

        kind = entry.instance_of?(CodedEntry) ? CodedEntry : TableEntry
        kind.new(entry.value, fresh_until ? fresh_until + kept : entry.expires_at, entry.version, fresh_until, stamps)
      end

      # MemoryStore settles +unless_exist+ through its public method, which subscribers and overrides see.
      def taken?(key) = exist?(key, namespace: nil)

      # As in Rails, it is nil if a remote failed.
      def stored?(outcome) = (outcome == :stored unless outcome == :failed)

      def retire_entry(scope, key, entry, options)
        scope.found(@backend, nil, nil)
        return false if entry && options[:unless_exist] && !@remote && taken?(key)

        scope.renewed = !@backend.retire(key, entry && prepared(entry, options), options)
        !scope.renewed
      end

      # Runs the block as though a read had just found the key expired.
      def as_expired(key, &) = Scope.open(Scope::Reading.new(@backend, false).tap { _1.found(@backend, key, 0.0) }, &)

      # Yields the key's entry, and a scope in which a write to the key goes ahead only if nobody has
      # written or removed it since.
      def with_lease(key, options)
        scope = Scope::Leasing.new(@backend)
        Cleanup.ensuring(-> { scope.lease&.release }) { yield Scope.open(scope) { read_entry(key, **options) }, scope }
      end

      # Rust asks this before a write, while any lease is out.
      def leasing? = Scope.current.is_a?(Scope::Leasing)
    end
  end
end
