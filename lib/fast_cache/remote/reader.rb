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
        seen = @request_cache.seen
        return uncopied(key, options) unless options.fetch(:local, true)

        options[:event][:store] = @request_cache.current.class.name if options[:event] && seen&.[](key)
        copy(key, options, seen)&.tap { @table.count_local_hits(1) } || missing_entry(key, options)
      end

      # What memory has, uncounted.
      def copy(key, options, seen = @request_cache.seen)
        found = @table.read_copy(key, options, seen)
        LiveEntry.new(*found) if found
      end

      # The entry of a key that has no copy.
      def missing_entry(key, options)
        seen = @request_cache.seen
        case seen&.[](key)
        when RequestCache.absent(options) then nil
        when RequestCache::WRITTEN then @source.read_in_request(key, options)
        else read_and_fill(key, options, seen)
        end
      end

      def uncopied(key, options) = @source.read(key, options).tap { @table.count_remote_hits(1) if TableEntry.hit?(_1) }

      # The value or MISS for each name, key and version. A +quiet+ read looks only in memory, and counts nothing.
      def values(wanted, options, quiet:)
        seen = @request_cache.seen
        copies = wanted.map { copy(_1[1], options, seen) }
        missing = wanted.reject.with_index { |_, index| copies[index] }
        @table.count_local_hits(wanted.size - missing.size) unless quiet
        fetched = quiet ? [] : missing_values(missing, options)
        copies.zip(wanted).map { |copy, request| copy || quiet ? value_of(copy, request[2]) : fetched.shift }
      end

      # The same for keys that have no copies.
      def missing_values(wanted, options)
        return read_and_fill_all(wanted, options) unless options.fetch(:local, true) && (seen = @request_cache.seen)

        is_written = wanted.map { seen[_1[1]] == RequestCache::WRITTEN }
        fetched = read_and_fill_all(wanted.reject.with_index { |_, index| is_written[index] }, options)
        wanted.zip(is_written).map do |(_, key, version), written|
          written ? value_of(@source.read_in_request(key, options), version) : fetched.shift
        end
      end

      private

      def value_of(entry, version) = TableEntry.hit?(entry, version) ? entry.value : Native::MISS

      # The lease comes before the term, so that any later change of the Feed's state ends it.
      def read_and_fill(key, options, seen)
        @feed.start
        lease = take_lease(key)
        term = @feed.term_for(key, Native.uptime)
        entry, ttl = term.tracked ? @source.read_with_ttl(key, options) : [@source.read(key, options)]
        seen[key] = RequestCache.absent(options) if seen && entry.nil?
        return entry unless TableEntry.hit?(entry)

        @table.count_remote_hits(1)
        LiveEntry.new(fill(lease, entry, term.within(ttl), options, seen), entry.expires_at, entry.version)
      ensure
        # One that an interrupt leaves behind is only a placeholder, which the key's next fill uses.
        lease&.release
      end

      def read_and_fill_all(wanted, options)
        return [] if wanted.empty?

        keys = options.fetch(:local, true) ? wanted.map { _1[1] }.tap { @feed.start } : []
        leases = keys.map { take_lease(_1) }
        terms = Native.uptime.then { |now| keys.map { @feed.term_for(_1, now) } }
        answers = @source.read_multi(wanted, options, with_ttl: terms.any?(&:tracked))
        @table.count_remote_hits(answers.size - answers.count(nil))
        Array.new(answers.size) { keep(answers[_1], leases[_1], terms[_1], options) }
      ensure
        leases&.each { _1&.release }
      end

      def take_lease(key) = (lease = @table.lease(key)).is_a?(Symbol) ? nil : lease

      def keep(answer, lease, term, options)
        return Native::MISS unless answer

        value, entry, ttl = answer
        entry && lease ? fill(lease, entry, term.within(ttl), options, nil) : value
      end

      # Returns the value to give the caller. One that Marshal cannot copy is simply not kept.
      def fill(lease, entry, term, options, seen)
        return entry.value unless lease

        expires_at = entry.expires_at || (term.remote_deadline if options[:raw])
        lease.fill([entry.value, expires_at, entry.version], options, term.served_until, seen)
      rescue TypeError, SystemStackError
        entry.value
      end
    end
  end
end
