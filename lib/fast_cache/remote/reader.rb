# frozen_string_literal: true

require_relative "../values/copier"
require_relative "filler"
require_relative "tags"

module FastCache
  module Remote
    # Answers a read from a copy, from what the request knows, or else through the Filler. It gives only entries
    # whose tags hold.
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
        @filler = Filler.new(table, source, invalidator, @tags)
      end

      # The entry, which may be stale or have expired. The block gives the version that is wanted.
      def entry(key, options, &)
        return uncopied(key, options) unless options.fetch(:local, true)

        seen = @request_cache.seen
        options[:event][:store] = @request_cache.current.class.name if options[:event] && seen&.[](key)
        found = copy(key, options, seen)
        return missing_entry(key, options, seen, &) if found.nil?

        @table.count_local_hits(1) if found
        found || nil
      end

      # What memory has, uncounted. It is false if the key is known to be absent.
      def copy(key, options, seen = @request_cache.seen, version = nil)
        found = @table.read_copy(key, version, options, max_staleness(options), !options[:max_staleness].nil?, seen)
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
        return wanted.map { |lookup| copy(lookup.key, options, seen).then { _1 if lookup.hit?(_1) } } if quiet

        with_copies(wanted, options, seen) { uncopied_hits(_1, options) }
      end

      # The same, for those of which memory is known to have no copy.
      def uncopied_hits(wanted, options)
        seen = @request_cache.seen if options.fetch(:local, true)
        written, unknown = wanted.partition { seen&.[](_1.key) == RequestCache::WRITTEN }
        fetched = read_and_fill_all(unknown, options).zip(unknown).map { _1 if _2.hit?(_1) }
        @table.count_remote_hits(fetched.count(&:itself))
        return fetched if written.empty?

        wanted.map do |lookup|
          lookup.equal?(written.first) ? written_hit(written.shift, options) : fetched.shift
        end
      end

      def max_staleness(options)
        options[:max_staleness].then { _1.nil? ? @invalidator.max_staleness : Config::Kinds.period(:max_staleness, _1) }
      end

      private

      # The block gives the hits among those that have no copy.
      def with_copies(wanted, options, seen)
        copies = wanted.map { copy(_1.key, options, seen, _1.version) }
        @table.count_local_hits(copies.count(&:itself))
        fetched = yield(wanted.select.with_index { |_, index| copies[index].nil? })
        wanted.zip(copies).map { |lookup, copy| copy.nil? ? fetched.shift : (copy if lookup.hit?(copy)) }
      end

      def missing_entry(key, options, seen, &)
        case seen&.[](key)
        when RequestCache.absent(options) then nil
        when RequestCache::WRITTEN then written_entry(key, options)
        else read_and_fill(key, options, seen, &)
        end
      end

      def written_entry(key, options) = valid(@source.read_in_request(key, options), options)
      def written_hit(lookup, options) = written_entry(lookup.key, options).then { _1 if lookup.hit?(_1) }

      def valid(entry, options) = frozen(entry&.tags ? @tags.valid([entry], options).first : entry, options)

      # A stale value is never copied, so it is frozen here.
      def frozen(entry, options)
        copier = Values.copier(entry.value) if options[:freeze] && entry&.stale?
        copier ? entry.with_value(copier.call(true)) : entry
      end

      def read_and_fill(key, options, seen, guesses = nil)
        entry = @filler.one(key, options, seen, guesses)
        @table.count_remote_hits(1) if entry.is_a?(LiveEntry)
        frozen(entry, options)
      end

      def read_and_fill_all(wanted, options) = @filler.many(wanted.map(&:key), options)
    end
  end
end
