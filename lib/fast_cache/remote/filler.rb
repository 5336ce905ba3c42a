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
        seen[keys.first] = RequestCache.absent(options) if !entries.first && seen&.repeats?
        @tags.valid(entries, options).map.with_index do |entry, index|
          next keep(fill, index, entry, ttls[index], (seen if index.zero?)) if entry&.hit?

          is_miss = is_sure && useless?(entry, options)
          fill.keep_absence(index, ttls[index], is_miss)
          entry unless is_miss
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
