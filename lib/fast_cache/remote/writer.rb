# frozen_string_literal: true

require_relative "own_changes"

module FastCache
  module Remote
    # A backend's changes. Each goes to the Source alone, and drops the copies: Redis's invalidation would drop a
    # new one anyway.
    class Writer
      def initialize(table, source, tags)
        @table = table
        @source = source
        @request_cache = source.request_cache
        @tags = tags
      end

      # +:stored+, +:conflict+ or +:failed+.
      def write(key, entry, options, lease)
        return :conflict unless Envelope.fits?(entry, options)

        result = lease&.key == key ? write_under(lease, entry, options) : write_freely(key, entry, options)
        written({ key => entry }, options) if result
        (result && :stored) || (result.nil? ? :failed : :conflict)
      end

      def write_multi(entries, options)
        entries = entries.call.select { |_, entry| Envelope.fits?(entry, options) }
        return entries if entries.empty?

        changing(entries.keys) { @source.write_multi(entries, options) }.tap { written(entries, options) if _1 }
      end

      # Neither way ends a lease. The remote drops a stale value by itself.
      def retire(key, entry, race_ttl, options)
        return true if entry.kept_until

        deadline = Native.race_deadline(entry.expires_at, race_ttl)
        options = options.merge(expires_in: 2 * race_ttl.to_i) if deadline
        renewed = Entry.new(entry.value, deadline, entry.version, nil, entry.tags) if deadline
        is_replaced = outdating([key]) { @source.retire(key, entry, renewed, options) }
        written({ key => renewed }, options) if is_replaced && renewed
        true
      end

      def delete(key, options) = changing([key]) { @source.delete(key, options) }
      def delete_multi(keys, options) = changing(keys) { @source.delete_multi(keys, options) }
      def delete_matched(matcher, options) = changing(nil) { @source.delete_matched(matcher, Namespace.fixed(options)) }
      def clear(options) = changing(nil) { @source.clear(Namespace.fixed(options)) }

      def count(operation, name, amount, options, lookups)
        options = Namespace.fixed(options.call)
        lookup = lookups.call([name], options).first
        counting(lookup) { @source.count(lookup, operation, amount, options) }
      end

      def count_at(lookup, operation, amount, options)
        counting(lookup) { @source.count_at(lookup.key, operation, amount, options) }
      end

      # Runs a block that changes these keys in the remote, or any keys for nil.
      def changing(keys, &)
        @request_cache.forget(keys)
        OwnChanges.making(keys, &)
      end

      private

      def outdating(keys, &)
        @request_cache.forget(keys)
        OwnChanges.outdating(keys, &)
      end

      def write_freely(key, entry, options)
        changing([key]) do
          next @source.write(key, entry, options) if options[:raw] || !options[:unless_exist]

          @source.add(key, entry, options) { hidden?(_1) }
        end
      end

      # To the remote, a stale value and an entry whose tags no longer hold still exist.
      def hidden?(entry) = !entry.nil? && (entry.stale? || @tags.valid([entry], { local: false }).none?)

      # A change that ends the lease while the write is on its way may have reached the remote first.
      def write_under(lease, entry, options)
        return false unless lease.held?

        key = lease.key
        result = outdating([key]) do
          @source.replace(key, entry, options, lease.bytes, lease.lock) { lease.allows?(_1) }
        end
        is_overtaken = !lease.intact? && result
        OwnChanges.end_leases([key])
        return result unless is_overtaken

        changing([key]) { @source.discard(key, options) }
        false
      end

      # A raw value has no deadline of its own, so a request must not keep it past its TTL.
      def written(entries, options)
        @table.count_remote_writes(entries.size)
        @request_cache.note_written(entries.keys) unless options[:raw]
        @tags.prolong(entries.values)
      end

      def counting(lookup, &)
        raise ArgumentError, Tags::NOT_RAW if lookup.tags

        changing([lookup.key], &).tap { @table.count_remote_writes(1) if _1 }
      end
    end
  end
end
