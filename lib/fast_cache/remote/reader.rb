# frozen_string_literal: true

require_relative "../values/copier"
require_relative "tags"

module FastCache
  module Remote
    # Answers a read from a copy, from what the request knows, or else from the Source. That last is a fill:
    # it takes a lease, asks, and keeps a copy if nothing has ended the lease. It gives only entries whose tags hold.
    class Reader
      # An entry that was fresh when it was found. Were it to expire a moment later, Rails would delete
      # or rewrite the remote's entry, which may be newer.
      class LiveEntry < Entry
        private

        def reached?(_time) = false
      end

      attr_reader :tags

      def initialize(table, source, invalidator)
        @table = table
        @source = source
        @request_cache = source.request_cache
        @invalidator = invalidator
        @tags = Tags.new(self, source)
      end

      # The entry, which may be stale or have expired.
      def entry(key, options)
        return uncopied(key, options) unless options.fetch(:local, true)

        seen = @request_cache.seen
        options[:event][:store] = @request_cache.current.class.name if options[:event] && seen&.[](key)
        found = copy(key, options, seen)
        return missing_entry(key, options, seen) if found.nil?

        @table.count_local_hits(1) if found
        found || nil
      end

      # What memory has, uncounted. It is false if the key is known to be absent.
      def copy(key, options, seen = @request_cache.seen)
        found = @table.read_copy(key, options, max_staleness(options), !options[:max_staleness].nil?, seen)
        found && LiveEntry.new(*found)
      end

      # The block is shown whatever the remote has.
      def uncopied(key, options)
        entry = @source.read(key, options)
        yield entry if block_given?
        valid(entry, options).tap { @table.count_remote_hits(1) if _1&.hit? }
      end

      # The entry or nil for each Lookup. A +quiet+ read looks only in memory, and counts nothing.
      def hits(wanted, options, quiet: false)
        seen = @request_cache.seen if options.fetch(:local, true)
        copies = wanted.map { copy(_1.key, options, seen) }
        @table.count_local_hits(copies.count(&:itself)) unless quiet
        fetched = quiet ? [] : uncopied_hits(wanted.select.with_index { |_, index| copies[index].nil? }, options)
        wanted.zip(copies).map { |lookup, copy| copy.nil? ? fetched.shift : (copy if lookup.hit?(copy)) }
      end

      # The same, for those of which memory is known to have no copy.
      def uncopied_hits(wanted, options)
        seen = @request_cache.seen if options.fetch(:local, true)
        written, unknown = wanted.partition { seen&.[](_1.key) == RequestCache::WRITTEN }
        fetched = read_and_fill_all(unknown.map(&:key), options).zip(unknown).map { _1 if _2.hit?(_1) }
        @table.count_remote_hits(fetched.count(&:itself))
        return fetched if written.empty?

        wanted.map do |lookup|
          lookup.equal?(written.first) ? written_hit(written.shift, options) : fetched.shift
        end
      end

      private

      def missing_entry(key, options, seen)
        case seen&.[](key)
        when RequestCache.absent(options) then nil
        when RequestCache::WRITTEN then written_entry(key, options)
        else read_and_fill(key, options, seen)
        end
      end

      def written_entry(key, options) = valid(@source.read_in_request(key, options), options)
      def written_hit(lookup, options) = written_entry(lookup.key, options).then { _1 if lookup.hit?(_1) }

      # A stale value is never copied, so it is frozen here.
      def valid(entry, options)
        entry = @tags.valid([entry], options).first if entry&.tags
        copier = Values.copier(entry.value) if options[:freeze] && entry&.stale?
        copier ? entry.with_value(copier.call(true)) : entry
      end

      def max_staleness(options)
        options[:max_staleness].then { _1.nil? ? @invalidator.max_staleness : Config::Kinds.period(:max_staleness, _1) }
      end

      # A lease that an interrupt leaves behind is only a placeholder, which the key's next fill uses.
      def begin_fill(keys, options)
        @invalidator.start(keys.first) unless keys.empty?
        keys = [] if @source.uncommitted?
        @table.begin_fill(keys, @invalidator.policy(keys), options)
      end

      def read_and_fill(key, options, seen)
        fill = begin_fill([key], options)
        entry, ttl = fill.tracked? ? @source.read_with_ttl(key, options) : @source.read(key, options)
        unless entry
          seen[key] = RequestCache.absent(options) if seen
          return fill.keep_absence(0, ttl)
        end
        entry = valid(entry, options)
        return entry unless entry&.hit?

        @table.count_remote_hits(1)
        keep(fill, 0, entry, ttl, seen)
      ensure
        fill&.release
      end

      def read_and_fill_all(keys, options)
        return [] if keys.empty?

        fill = begin_fill(options.fetch(:local, true) ? keys : [], options)
        entries, ttls = @source.read_multi(keys, options, with_ttl: fill.tracked?)
        @tags.valid(entries, options).map.with_index do |entry, index|
          fill.keep_absence(index, ttls[index]) unless entries[index]
          keep(fill, index, entry, ttls[index], nil) if entry&.hit?
        end
      ensure
        fill&.release
      end

      # The entry to give the caller. One that Marshal cannot copy is simply not kept.
      def keep(fill, index, entry, ttl, seen)
        entry.with_value(fill.keep(index, entry.parts, ttl, seen), LiveEntry)
      rescue TypeError, SystemStackError
        entry.with_value(entry.value, LiveEntry)
      end
    end
  end
end
