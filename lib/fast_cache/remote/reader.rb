# frozen_string_literal: true

module FastCache
  module Remote
    # Answers a read from a copy, from what the request knows, or else from the Source. That last is a fill:
    # it takes a lease, asks, and keeps a copy if nothing has ended the lease.
    class Reader
      # An entry that was live when it was found. Were it to expire a moment later, Rails would delete
      # or rewrite the remote's entry, which may be newer.
      class LiveEntry < TableEntry
        def expired? = false
      end

      def initialize(table, source, feed)
        @table = table
        @source = source
        @request_cache = source.request_cache
        @feed = feed
      end

      # The entry, which may have expired.
      def entry(key, options)
        return uncopied(key, options) unless options.fetch(:local, true)

        seen = @request_cache.seen
        known = seen&.[](key)
        options[:event][:store] = @request_cache.current.class.name if known && options[:event]
        return if known == RequestCache.absent(options)
        return @source.read_in_request(key, options) if known == RequestCache::WRITTEN

        copy(key, options, seen)&.tap { @table.add(local_hits: 1) } || read_and_fill(key, options, seen)
      end

      # What memory has, uncounted.
      def copy(key, options, seen = @request_cache.seen)
        found = @table.read_copy(key, raw: options[:raw], seen:) if options.fetch(:local, true) && !options[:delete]
        LiveEntry.new(*found) if found
      end

      def uncopied(key, options) = @source.read(key, options).tap { @table.add(remote_hits: 1) if TableEntry.hit?(_1) }

      # The value or MISS for each name, key and version. A +quiet+ read looks only in memory, and counts nothing.
      def values(wanted, options, quiet:)
        seen = @request_cache.seen if options.fetch(:local, true)
        found = {}.compare_by_identity
        missing = wanted.reject do |request|
          entry = copy(request[1], options, seen)
          found[request] = value_of(entry, request[2]) if entry
          entry
        end
        unless quiet
          @table.add(local_hits: wanted.size - missing.size)
          read_missing(missing, options, seen) { |request, value| found[request] = value }
        end
        wanted.map { found.fetch(_1, Native::MISS) }
      end

      private

      def value_of(entry, version) = TableEntry.hit?(entry, version) ? entry.value : Native::MISS

      def read_and_fill(key, options, seen)
        with_leases([key]) do |(lease), (term)|
          entry, ttl = term.tracked ? @source.read_with_ttl(key, options) : [@source.read(key, options)]
          seen[key] = RequestCache.absent(options) if seen && entry.nil?
          next entry unless TableEntry.hit?(entry)

          @table.add(remote_hits: 1)
          LiveEntry.new(fill(lease, entry, term.within(ttl), options, seen), entry.expires_at, entry.version)
        end
      end

      def read_missing(missing, options, seen)
        written, others = missing.partition { |_, key| seen && seen[key] == RequestCache::WRITTEN }
        written.each { yield _1, value_of(@source.read_in_request(_1[1], options), _1[2]) }
        return if others.empty?

        with_leases(options.fetch(:local, true) ? others.map { _1[1] } : []) do |leases, terms|
          answers = @source.read_multi(others, options, with_ttl: terms.any?(&:tracked))
          @table.add(remote_hits: answers.count(&:itself))
          answers.each_with_index do |(value, entry, ttl), index|
            next unless answers[index]

            value = fill(leases[index], entry, terms[index].within(ttl), options, nil) if entry && leases[index]
            yield others[index], value
          end
        end
      end

      # The leases come before the terms, so that any later change of the Feed's state ends them.
      def with_leases(keys)
        @feed.start if keys.any?
        leases = []
        Cleanup.ensuring(-> { leases.each { _1&.release } }) do
          keys.each { |key| leases << @table.lease(key).then { _1 unless _1.is_a?(Symbol) } }
          yield leases, @feed.terms_for(keys)
        end
      end

      # Returns the value to give the caller. One that Marshal cannot copy is simply not kept.
      def fill(lease, entry, term, options, seen)
        return entry.value unless lease

        raw = options[:raw]
        lease.fill(entry.value, expires_at: entry.expires_at || (term.remote_deadline if raw), version: entry.version,
                                raw:, freeze: options[:freeze], served_until: term.served_until, seen:)
      rescue TypeError, SystemStackError
        entry.value
      end
    end
  end
end
