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

      # A lease that an interrupt leaves behind is only a placeholder, which the key's next fill uses.
      def begin_fill(keys, options)
        @feed.start(keys.first) unless keys.empty?
        @table.begin_fill(keys, @feed.outlook(keys), options)
      end

      def read_and_fill(key, options, seen)
        fill = begin_fill([key], options)
        entry, ttl = fill.tracked? ? @source.read_with_ttl(key, options) : @source.read(key, options)
        unless entry
          seen[key] = RequestCache.absent(options) if seen
          return fill.keep_absence(0, ttl)
        end
        return entry unless TableEntry.hit?(entry = @tags.usable(entry, options))

        @table.count_remote_hits(1)
        LiveEntry.new(keep(fill, 0, entry, ttl, seen), entry.expires_at, entry.version)
      ensure
        fill&.release
      end

      def read_and_fill_all(wanted, options)
        return [] if wanted.empty?

        fill = begin_fill(options.fetch(:local, true) ? wanted.map { _1[1] } : [], options)
        values = keep_all(fill, wanted, *@source.read_multi(wanted, options, with_ttl: fill.tracked?), options)
        values.tap { @table.count_remote_hits(values.count { !Native::MISS.equal?(_1) }) }
      ensure
        fill&.release
      end

      def keep_all(fill, wanted, entries, ttls, options)
        void = @tags.void(entries, options)
        Array.new(wanted.size) do |index|
          entry = entries[index]
          fill.keep_absence(index, ttls[index]) unless entry
          is_hit = TableEntry.hit?(entry, wanted[index][2]) && !void.include?(entry)
          is_hit ? keep(fill, index, entry, ttls[index], nil) : Native::MISS
        end
      end

      # Returns the value to give the caller. One that Marshal cannot copy is simply not kept.
      def keep(fill, index, entry, ttl, seen)
        entry.instance_of?(Source::BareEntry) ? entry.value : fill.keep(index, TableEntry.parts_of(entry), ttl, seen)
      rescue TypeError, SystemStackError
        entry.value
      end
    end
  end
end
