# frozen_string_literal: true

require_relative "tags"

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

      # Redis's answer to PTTL.
      NO_SUCH_KEY = -2

      attr_reader :tags

      def initialize(table, source, feed)
        @table = table
        @source = source
        @request_cache = source.request_cache
        @feed = feed
        @tags = Tags.new(self, source)
      end

      # The entry, which may have expired.
      def entry(key, options)
        seen = @request_cache.seen
        return uncopied(key, options) unless options.fetch(:local, true)

        options[:event][:store] = @request_cache.current.class.name if options[:event] && seen&.[](key)
        found = copy(key, options, seen)
        found ? found.tap { @table.count_local_hits(1) } : (missing_entry(key, options) if found.nil?)
      end

      # What memory has, uncounted. It is false if the key is known to be absent.
      def copy(key, options, seen = @request_cache.seen)
        found = @table.read_copy(key, options, max_staleness(options), seen)
        found && LiveEntry.new(*found)
      end

      # The entry of a key that has no copy.
      def missing_entry(key, options)
        seen = @request_cache.seen
        case seen&.[](key)
        when RequestCache.absent(options) then nil
        when RequestCache::WRITTEN then written_entry(key, options)
        else read_and_fill(key, options, seen)
        end
      end

      # The block is shown whatever the remote has.
      def uncopied(key, options)
        entry = @source.read(key, options)
        yield entry if block_given?
        @tags.usable(entry, options).tap { @table.count_remote_hits(1) if TableEntry.hit?(_1) }
      end

      # The value or MISS for each name, key and version. A +quiet+ read looks only in memory, and counts nothing.
      def values(wanted, options, quiet:)
        seen = @request_cache.seen
        copies = wanted.map { copy(_1[1], options, seen) }
        missing = wanted.select.with_index { |_, index| copies[index].nil? }
        @table.count_local_hits(copies.count(&:itself)) unless quiet
        fetched = quiet ? [] : missing_values(missing, options)
        copies.zip(wanted).map { |copy, request| copy.nil? && !quiet ? fetched.shift : value_of(copy, request[2]) }
      end

      # The same for keys that have no copies.
      def missing_values(wanted, options)
        return read_and_fill_all(wanted, options) unless options.fetch(:local, true) && (seen = @request_cache.seen)

        is_written = wanted.map { seen[_1[1]] == RequestCache::WRITTEN }
        fetched = read_and_fill_all(wanted.reject.with_index { |_, index| is_written[index] }, options)
        wanted.zip(is_written).map do |(_, key, version), written|
          written ? value_of(written_entry(key, options), version) : fetched.shift
        end
      end

      private

      def value_of(entry, version) = entry && TableEntry.hit?(entry, version) ? entry.value : Native::MISS

      def written_entry(key, options) = @tags.usable(@source.read_in_request(key, options), options)

      def max_staleness(options)
        options[:max_staleness].then { _1.nil? ? @feed.max_staleness : Config::Kinds.period(:max_staleness, _1) }
      end

      # The lease comes before the question, so that any change after the answer ends it.
      def read_and_fill(key, options, seen)
        @feed.start(key)
        lease = take_lease(key)
        term = @feed.term_for(key)
        entry, ttl = term.tracked ? @source.read_with_ttl(key, options) : [@source.read(key, options)]
        seen[key] = RequestCache.absent(options) if seen && entry.nil?
        lease&.fill_absence(term) if entry.nil? && ttl == NO_SUCH_KEY
        return entry unless TableEntry.hit?(entry = @tags.usable(entry, options))

        @table.count_remote_hits(1)
        LiveEntry.new(fill(lease, entry, term.within(ttl), options, seen), entry.expires_at, entry.version)
      ensure
        # One that an interrupt leaves behind is only a placeholder, which the key's next fill uses.
        lease&.release
      end

      def read_and_fill_all(wanted, options)
        return [] if wanted.empty?

        keys = options.fetch(:local, true) ? wanted.map { _1[1] }.tap { @feed.start(_1.first) } : []
        leases = keys.map { take_lease(_1) }
        terms = @feed.terms_for(keys)
        answers = usable(@source.read_multi(wanted, options, with_ttl: terms.any?(&:tracked)), options)
        values = Array.new(answers.size) { keep(answers[_1], leases[_1], terms[_1], options) }
        values.tap { @table.count_remote_hits(values.count { !Native::MISS.equal?(_1) }) }
      ensure
        leases&.each { _1&.release }
      end

      def usable(answers, options)
        void = @tags.void(answers.map { _1&.[](1) }, options)
        void.empty? ? answers : answers.map { _1 unless void.include?(_1&.[](1)) }
      end

      def take_lease(key) = (lease = @table.lease(key)).is_a?(Symbol) ? nil : lease

      def keep(answer, lease, term, options)
        return Native::MISS unless answer

        value, entry, ttl = answer
        lease&.fill_absence(term) if entry.nil? && ttl == NO_SUCH_KEY && term.tracked
        entry && lease ? fill(lease, entry, term.within(ttl), options, nil) : value
      end

      # Returns the value to give the caller. One that Marshal cannot copy is simply not kept.
      def fill(lease, entry, term, options, seen)
        return entry.value unless lease

        parts = TableEntry.parts_of(entry)
        parts[1] = parts[3] || parts[1] || (term.remote_deadline if options[:raw])
        lease.fill(parts, options, term, seen)
      rescue TypeError, SystemStackError
        entry.value
      end
    end
  end
end
