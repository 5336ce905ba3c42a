# frozen_string_literal: true

module FastCache
  module Store
    # The private hooks through which Rails' own methods reach the backend.
    module Entries
      private

      def read_entry(key, **options)
        scope = Scope.reading(@backend)
        entry = unless_untagged(read_for(scope, key, options), tag_keys(options))
        scope ? scope.found(key, entry) : entry&.tags&.then { @table.pass_on(_1) }
        entry && (entry.stale? || customized?) ? entry.to_rails : entry
      end

      # Rails knows nothing of tags, so it is not shown an entry that lacks one which the call names.
      def unless_untagged(entry, tags) = (entry unless tags && entry&.hit? && !entry.tagged?(tags))

      def read_for(scope, key, options)
        case scope&.purpose
        when :quiet then @backend.peek(key, options)
        when :latest then @backend.read_latest(key, options, scope.take_ticket)
        else
          takes_stale = scope&.purpose == :fetch && features?(options)
          @backend.read(key, options, takes_stale:) { normalize_version(scope.name, options) if scope&.name }
        end
      end

      # Rails writes an expired entry back for its race window.
      def write_entry(key, entry, **options)
        scope = Scope.current
        expired = Scope.reading(@backend)&.take_expired(key)
        return put_entry(key, entry, options, (scope if scope.is_a?(Native::Ticket))) unless expired

        prepared(entry, options) # A coder sees it, as in Rails, though only the deadline has to move.
        retire_entry(scope, key, expired, options[:race_condition_ttl].to_i, options)
      end

      def delete_entry(key, **options)
        scope = Scope.reading(@backend)
        expired = scope&.take_expired(key)
        return @backend.delete(key, options) unless expired

        # A quiet read may yet be declined, so it leaves the entry for Rails' own method.
        scope.purpose != :quiet && retire_entry(scope, key, expired, 0, options)
      end

      # This cannot undo a write that has come since the read.
      def retire_entry(scope, key, entry, race_ttl, options)
        scope.renewed = !@backend.retire(key, entry, race_ttl, options) { taken?(key) }
        !scope.renewed
      end

      # Rails before 7.2.3 changes the options it is given, and so the TTL of the new value.
      def handle_expired_entry(entry, key, options)
        return entry unless entry&.expired?
        return super(entry, key, options.dup) unless (scope = Scope.reading(@backend))
        return scope.defer(entry) if scope.entry&.stale? || (options[:single_flight] && options[:race_condition_ttl])

        scope.renewed = false
        super(entry, key, options.dup)
        handle_expired_entry(read_entry(key, **options), key, options) if scope.renewed
      end

      def read_multi_entries(names, **options)
        quiet = Scope.reading(@backend)&.purpose == :quiet
        hits = reading(quiet ? :quiet : :read) do |scope|
          found = @backend.read_multi(names, options, method(:lookups), quiet:) { super }
          scope.tags&.clear if found.empty?
          names.each { scope.missed(normalize_key(_1, options)) unless found.key?(_1) } if scope.tags&.any?
          found
        end
        count_reads(names, hits, options) unless quiet
        hits
      end

      def write_multi_entries(entries, **options)
        tickets = Scope.current if Scope.current.is_a?(Hash)
        @backend.write_multi(-> { extended_entries(entries, options, tickets) }, options) do
          next super unless tickets

          entries.each { |key, entry| Scope.open(tickets[key]) { write_entry(key, entry, **options) } }
        end
      end

      def extended_entries(entries, options, tickets)
        named = new_tag_versions(options)
        entries.to_h { |key, entry| [key, extended(entry, options, tickets&.[](key), named)] }
      end

      def delete_multi_entries(keys, **options) = @backend.delete_multi(keys, options) { super }

      # What Fetch and the counters read with. The backend is enough, unless an override may stand in between.
      def source
        customized? ? Fetch::Hooks.new(@backend) { |key, options| read_entry(key, **options) } : @backend
      end
    end
  end
end
