# frozen_string_literal: true

require_relative "../reader"
require_relative "siblings"

module FastCache
  module Remote
    module Pages
      # The Reader for +views: true+. With a record's key it asks for those of its siblings, and it has Generations
      # vouch for versioned copies, where nothing else reports changes.
      class Reader < Remote::Reader
        def initialize(table, source, invalidator, generations)
          super(table, source, invalidator)
          @generations = generations if source.unreported?
        end

        def uncopied(key, options)
          deferred&.send_if_any([key])
          super
        end

        def uncopied_hits(wanted, options)
          deferred&.send_if_any(wanted.map(&:key)) unless options.fetch(:local, true)
          seen = @request_cache.seen
          return super unless seen && options.fetch(:local, true) && confirm(wanted, options, seen)

          with_copies(wanted, options, seen) { super(_1, options) }
        end

        # What the request last found under the key, as Native::Table#look says.
        def found(key, version, options)
          seen = @request_cache.seen
          return :absent if seen&.[](key) == RequestCache::ABSENT

          staleness = seen && !options[:max_staleness] ? Float::INFINITY : max_staleness(options)
          look(Lookup.new(nil, key, version), options, seen, staleness)
        end

        # The request's DeferredWrites, if it has any.
        def deferred = Request.current&.deferred&.[](@source)

        private

        def written_entry(key, options)
          entry = deferred&.[](key)
          entry ? valid(entry, options) : super
        end

        def read_and_fill(key, options, seen)
          return super if options[:raw]

          lookup = Lookup.new(nil, key, (yield if block_given?))
          lasting = lasting_copy(lookup, options, seen) if worth_confirming?(lookup)
          return lasting.tap { @table.count_local_hits(1) } if lasting

          mention = Siblings.mention_in(key)
          guesses = mention ? guesses(mention, lookup, options, seen) : ([] if Native.versioned?(lookup.version))
          entry = super(key, options, seen, guesses&.map(&:key))
          count_misses(guesses.to_a, options, seen)
          entry
        end

        def count_misses(guesses, options, seen)
          Request.current&.misses += guesses.count { look(_1, options, seen) in :absent | :mismatch }
        end

        def read_and_fill_all(wanted, options)
          @filler.many(wanted.map(&:key), options, keeps_misses: wanted.all? { Native.versioned?(_1.version) })
        end

        # Otherwise it would only add a round trip.
        def worth_confirming?(lookup)
          @generations && (@table.look(lookup.key, lookup.version, Float::INFINITY, true, nil) == :hit ||
            !@generations.known?(lookup.key))
        end

        def lasting_copy(lookup, options, seen)
          copy(lookup.key, options, seen, lookup.version) if seen && confirm([lookup], options, seen)
        end

        # Whether any may now have a copy that lasts.
        def confirm(wanted, options, seen)
          return false unless @generations

          staleness = max_staleness(options)
          wanted.count { Native.versioned?(_1.version) && @generations.confirm(_1.key, seen, staleness) }.positive?
        end

        # Those that memory could not answer. In a transaction no copy would be kept.
        def guesses(mention, lookup, options, seen)
          return [] if @source.uncommitted?

          confirm([lookup], options, seen) if seen # Some may have copies that last.
          mention.siblings.guess(mention, lookup.version, [object_id, seen.object_id], max_staleness(options))
                 .reject { seen&.[](_1.key) || look(_1, options, seen) }
        end

        def look(lookup, options, seen, staleness = max_staleness(options))
          @table.look(lookup.key, lookup.version, staleness, !options[:max_staleness].nil?, seen)
        end
      end
    end
  end
end
