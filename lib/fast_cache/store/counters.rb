# frozen_string_literal: true

module FastCache
  module Store
    # Counters on the general path. They go through the same hooks and events as MemoryStore's, but hold no lock.
    module Counters
      EVENT_HAS_WHOLE_KEY = ActiveSupport.version >= Gem::Version.new("8.2.0.a")
      private_constant :EVENT_HAS_WHOLE_KEY

      private

      # +answer+ is nil if the table has stalled, and the key if the counter is not in the table.
      def finish_count(answer, operation, name, amount, options)
        return unless answer

        merged = merged_options(options) if String === answer
        return @backend.count_at(Lookup.new(name, answer), operation, amount, merged) if merged && !merged[:tags]

        @backend.count(operation, name, amount, -> { merged_options(options) }, method(:lookups)) do
          counting(operation, name, amount, options) { add_to_count(operation, name, amount, merged_options(options)) }
        end
      end

      # The event also has any error that the options raise.
      def counting(operation, name, amount, options, &)
        return yield if Guard::Subscribers::SILENT.include?(operation)

        instrument(operation, EVENT_HAS_WHOLE_KEY ? normalize_key(name, options&.dup || {}) : name, { amount: }, &)
      end

      def add_to_count(operation, name, amount, options)
        lookup, = lookups([name], options)
        count = @backend.count_at(lookup, operation, amount, options) unless @settings.custom_coder || customized?
        count = add_under_lease(lookup, operation == :increment ? amount : -amount, options) while count.nil?
        count unless count == :stalled
      end

      # For a sum that only Ruby can work out, or a write that something must see. nil if another change came first.
      def add_under_lease(lookup, amount, options)
        ticket = Native::Ticket.new([nil] * 3, [0] * 3)
        Cleanup.ensuring(-> { ticket.lease&.release }) do
          entry = source.read_latest(lookup.key, options.except(:tags), ticket)
          next :stalled if ticket.lease&.outcome == :stalled

          count = add_to_entry(lookup, entry, amount, ticket) if entry&.hit?(lookup.version)
          settled(count || start_count(lookup, amount, options, ticket), ticket.lease)
        end
      end

      def settled(count, lease)
        return :stalled if lease&.outcome == :stalled

        count unless lease&.outcome == :conflict && !lease.held?
      end

      def add_to_entry(lookup, entry, amount, ticket)
        sum = entry.with_value(entry.value.to_i + amount)
        Scope.open(ticket) { write_entry(lookup.key, sum.extended? ? sum : sum.to_rails) }
        sum.value
      end

      def start_count(lookup, amount, options, ticket)
        saving(lookup.name => ticket) { write(lookup.name, Integer(amount), options) }
        amount
      end
    end
  end
end
