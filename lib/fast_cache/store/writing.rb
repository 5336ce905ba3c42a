# frozen_string_literal: true

require_relative "../records"

module FastCache
  module Store
    # A write, and the ticket of the miss that made its value. Each block is Rails' own method.
    module Writing
      TOO_MANY_TAGS = "A value was built from more than #{Native::Ticket::MAX_TAGS} tags, so it was not stored, and " \
                      "nor will any more like it be. Cache it in smaller parts, or use fewer tags.".freeze
      private_constant :TOO_MANY_TAGS

      private

      # nil if no miss is waiting for this write.
      def ticket_of(name)
        scope = Scope.current
        ticket = scope.tickets[name] if scope.is_a?(Scope::Saving) && scope.table.equal?(@table)
        return ticket if ticket || !Thread.current[Fragments::KEY] || !Fragments.name?(name)

        Fragments.take(@table) { _1.eql?(name) || bare_key(_1) == bare_key(name) }&.ticket
      end

      def bare_key(name) = @fast.normalize_key(Records.spared(name), nil) || expanded_key(name)

      def save(name, value, options, ticket, answer = nil, &)
        return leave_unstored(name, options, ticket.flaw) if ticket&.flaw

        answer = @fast.write(name, value, options, ticket) if answer.nil?
        return write_at(answer, name, value, options, ticket) if String === answer

        Native::DECLINED.equal?(answer) ? Scope.open(ticket, &) : answer
      end

      # For a remote. Rust has made the key, but Rails makes the version, since its encoding is stored too.
      def write_at(key, name, value, options, ticket)
        options = merged_options(options)
        version = normalize_version(Records.spared(name), options)
        entry = ActiveSupport::Cache::Entry.new(value, version:, expires_in: options[:expires_in])
        put_entry(key, entry, options, ticket)
      end

      def save_multi(hash, options)
        tickets = tickets_of(hash)
        hash = hash.except(*take_flawed(tickets, options)) if tickets
        answer = @fast.write_multi(hash, options, tickets && hash.keys.map { tickets[_1] })
        return answer unless Native::DECLINED.equal?(answer)

        Scope.open(tickets&.transform_keys { normalize_key(_1, merged_options(options)) }) { yield hash }
      end

      # By name. nil if there are none.
      def tickets_of(hash)
        return unless Scope.current.is_a?(Scope::Saving) || Thread.current[Fragments::KEY]

        hash.to_h { |name, _| [name, ticket_of(name)] }.compact.presence
      end

      def take_flawed(tickets, options)
        tickets.keys.select { tickets[_1].flaw }.each { leave_unstored(_1, options, tickets.delete(_1).flaw) }
      end

      # +force+ must not leave in place the entry that it was to replace.
      def leave_unstored(name, options, flaw)
        Log.warn_once(TOO_MANY_TAGS) if flaw == :too_many_tags
        options = merged_options(options)
        delete(name, options) if options[:force] && exist?(name, options.slice(:namespace))
        false
      end

      # As in Rails, it is nil if a remote failed.
      def put_entry(key, entry, options, ticket)
        entry = extended(entry, options, ticket) if (ticket || features?(options)) && !entry.is_a?(Entry)
        outcome = @backend.write(key, prepared(entry, options), options, ticket&.lease) { taken?(key) }
        outcome == :stored unless outcome == :failed
      end

      # MemoryStore settles +unless_exist+ through its public method, which subscribers and overrides see.
      def taken?(key) = exist?(key, namespace: nil)

      # The entry with its window and tags. A tag that the ticket has keeps its version from before the block.
      def extended(entry, options, ticket, named = nil)
        tags = ticket&.tag_versions
        named ||= new_tag_versions(options, tags)
        tags = tags ? named.to_h.merge(tags) : named
        kept = time_kept(options)
        kept_until = entry.expires_at + kept if kept.positive? && entry.expires_at
        kept_until || tags ? Entry.new(entry.value, entry.expires_at, entry.version, kept_until, tags) : entry
      end

      # Those of the tags that a write names, which pass to whatever is being built.
      def new_tag_versions(options, known = nil)
        keys = tag_keys(options)&.reject { known&.key?(_1) }
        @backend.tag_versions(keys, options).tap { @table.pass_on(_1) } if keys&.any?
      end

      # How long an entry is kept after it expires. A lock must end on time.
      def time_kept(options)
        longest = windows(options).max
        options[:unless_exist] ? 0 : longest
      end

      def windows(options)
        %i[stale_if_error stale_while_revalidate].map { options[_1] ? Config::Kinds.window(_1, options[_1]).to_f : 0 }
      end
    end
  end
end
