# frozen_string_literal: true

require_relative "live_entry"

module FastCache
  module Remote
    # Reads what memory could not answer: from what the request knows, or else from the remote,
    # keeping a copy as far as a FillTicket allows.
    class Reader
      attr_accessor :hits

      def initialize(copies, adapter, coherence)
        @copies = copies
        @adapter = adapter
        @request_cache = adapter.request_cache
        @coherence = coherence
        @hits = 0
      end

      # The value or MISS. Rails deals with an entry that has expired in the remote.
      def value(store, key, version, options)
        entry = store.__send__(:handle_expired_entry, entry(store, key, options), key, options)
        entry && !entry.mismatched?(version) ? entry.value : Native::MISS
      end

      # The entry, which may have expired.
      def entry(store, key, options)
        @adapter.calling(store, key) do
          next @adapter.read(key, options).tap { @hits += 1 if Store.hit?(_1) } unless options.fetch(:local, true)

          pins = @request_cache.pins
          case pins&.[](key)
          when RequestCache.absent(options) then nil
          when RequestCache::WRITTEN then @adapter.read_in_request(key, options)
          else read_and_fill(key, options, pins)
          end
        end
      end

      # The value or MISS for each name, key and version in +wanted+.
      def values(store, wanted, options)
        @adapter.calling(store) do
          local = options.fetch(:local, true)
          pins = @request_cache.pins if local
          written, others = pins ? wanted.partition { |_, key| pins[key] == RequestCache::WRITTEN } : [[], wanted]
          found = {}.compare_by_identity
          written.each { found[_1] = written_value(_1, options) }
          read_and_fill_all(others, options, local) { |request, value| found[request] = value } if others.any?
          wanted.map { found.fetch(_1, Native::MISS) }
        end
      end

      private

      def read_and_fill(key, options, pins)
        ticket = @coherence.ticket(key)
        entry, ttl = ticket.tracked ? @adapter.read_with_ttl(key, options) : [@adapter.read(key, options)]
        pins[key] = RequestCache.absent(options) if pins && entry.nil?
        return entry unless Store.hit?(entry)

        LiveEntry.new(fill(key, entry, ticket.limit(ttl), options, pins), entry.expires_at, entry.version)
      end

      def written_value((_name, key, version), options)
        entry = @adapter.read_in_request(key, options)
        Store.hit?(entry, version) ? entry.value : Native::MISS
      end

      def read_and_fill_all(wanted, options, local, &)
        tickets = local ? @coherence.tickets(wanted.map { _1[1] }) : []
        return read_tracked(wanted, tickets, options, &) if tickets.any?(&:tracked)

        read_untracked(wanted, tickets, options, &)
      end

      def read_tracked(wanted, tickets, options)
        found = @adapter.read_multi_with_ttl(wanted.map { _1[1] }, options)
        wanted.zip(tickets, found) do |request, ticket, (entry, ttl)|
          _, key, version = request
          yield request, fill(key, entry, ticket.limit(ttl), options, nil) if Store.hit?(entry, version)
        end
      end

      def read_untracked(wanted, tickets, options)
        found = @adapter.read_multi(wanted.map(&:first), options)
        wanted.zip(tickets) do |request, ticket|
          name, key = request
          next unless found.key?(name)

          value, entry = found[name]
          next yield request, fill(key, entry, ticket, options, nil) if entry && ticket

          @hits += 1
          yield request, value
        end
      end

      # Returns the value to give the caller. One that Marshal cannot copy is simply not kept.
      def fill(key, entry, ticket, options, pins)
        @hits += 1
        raw = options[:raw]
        expires_at = entry.expires_at || (ticket.remote_deadline if raw)
        @copies.fill(key, entry.value, expires_at, entry.version, raw, options[:freeze], ticket.token, ticket.lease,
                     pins)
      rescue TypeError, SystemStackError
        entry.value
      end
    end
  end
end
