# frozen_string_literal: true

module FastCache
  module Remote
    # Makes copies. It takes a lease on each key, asks the Source, and keeps a copy if nothing has ended the lease.
    class Filler
      def initialize(table, source, invalidator, tags)
        @table = table
        @source = source
        @invalidator = invalidator
        @tags = tags
      end

      # The entry, if its tags hold. The request has then +seen+ it. With +guesses+, those keys are read along, and
      # misses are remembered.
      def one(key, options, seen, guesses = nil)
        return many([key, *guesses], options, seen, keeps_misses: true).first if guesses&.any?

        fill([key], options, seen, !guesses.nil?) do |with_ttl|
          entry, ttl = with_ttl ? @source.read_with_ttl(key, options) : @source.read(key, options)
          [[entry], [ttl]]
        end.first
      end

      def many(keys, options, seen = nil, keeps_misses: false)
        return [] if keys.empty?

        fill(keys, options, seen, keeps_misses) { @source.read_multi(keys, options, with_ttl: _1) }
      end

      private

      # The block reads the entries, and their TTLs if it is told to.
      def fill(keys, options, seen, keeps_misses)
        fill = begin_fill(keys, options)
        entries = ttls = nil
        is_sure = @source.breaker.unbroken? { entries, ttls = yield fill.tracked? } && keeps_misses
        note_absence(keys.first, options, seen) unless entries.first
        @tags.valid(entries, options).map.with_index do |entry, index|
          next keep(fill, index, entry, ttls[index], (seen if index.zero?)) if entry&.hit?

          keep_miss(fill, index, entry, ttls[index], is_sure && useless?(entry, options))
        end
      ensure
        fill&.release
      end

      # A lease that an interrupt leaves behind is only a placeholder, which the key's next fill uses.
      def begin_fill(keys, options)
        keys = [] unless options.fetch(:local, true)
        @invalidator.start(keys.first) unless keys.empty?
        keys = [] if @source.uncommitted?
        @table.begin_fill(keys, @invalidator.policy(keys), options)
      end

      def note_absence(key, options, seen)
        seen[key] = RequestCache.absent(options) if seen&.repeats?
      end

      def keep_miss(fill, index, entry, ttl, is_absent)
        fill.keep_absence(index, ttl, is_absent)
        entry unless is_absent
      end

      def useless?(entry, options) = entry.nil? || (entry.expired? && !options[:race_condition_ttl])

      # The entry to give the caller. One that Marshal cannot copy is simply not kept.
      def keep(fill, index, entry, ttl, seen)
        entry.with_value(fill.keep(index, entry.parts, ttl, seen), Reader::LiveEntry)
      rescue TypeError, SystemStackError
        entry.with_value(entry.value, Reader::LiveEntry)
      end
    end
  end
end
