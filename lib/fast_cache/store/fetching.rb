# frozen_string_literal: true

require_relative "../fetch"
require_relative "../pending_write"
require_relative "unwrapping"

module FastCache
  module Store
    # Joins a +fetch+ block to its ticket, its write and, if it has features, to Fetch.
    module Fetching
      RAILS_WRITE = Unwrapping.instance_method(:write)
      private_constant :RAILS_WRITE

      private

      def pending_write(options)
        return PendingWrite.new(nil, merged_options(options)) if respelled?(options)

        PendingWrite.new(@fast.defaults, options&.dup)
      end

      # Rails reads aliases, and turns +expires_at+ into a TTL, before the block runs.
      def respelled?(options)
        options && (options.key?(:expires_at) || options.key?(:expire_in) || options.key?(:expired_in))
      end

      def fetch_with(ticket, name, options)
        options = respelled?(options) ? merged_options(options) : @fast.defaults.merge(options || {})
        pending = PendingWrite.new(nil, options)
        Fetch.new(@backend, @backend, name, ticket, options).call do |fetch|
          save_result(name, fetch.build { yield pending }, pending, ticket)
        end
      end

      # Nothing overrides +write+ on the fast path, but something may observe it.
      def save_result(name, value, pending, ticket)
        options = pending.options_given(@fast.defaults)
        return value if nil.equal?(value) && merged_options(options)[:skip_nil]

        save(name, value, options, ticket) { RAILS_WRITE.bind_call(self, name, value, options) }
        value
      end

      def saving(tickets, &) = Scope.open(Scope::Saving.new(@table, tickets), &)

      def fetch_as_rails(answer, name, options, &)
        answer = read_quietly(name, options, fetching: true) if Native::TRY_QUIETLY.equal?(answer)
        Native::DECLINED.equal?(answer) ? reading(:fetch, name, &) : answer
      end

      # A miss in Rails' own +fetch+. Rails 7.1 passes no key.
      def save_block_result_to_cache(name, *rest, options)
        unless features?(options)
          tickets = {}
          return saving(tickets) { super { |_, pending| build_plain(name, tickets) { yield name, pending } } }
        end

        ticket = ticket_for(name, options)
        Fetch.new(@backend, source, name, ticket, options).after_miss(Scope.reading(@backend)&.deferred) do |fetch|
          saving(name => ticket) { super { |_, pending| Scope.open(nil) { fetch.build { yield name, pending } } } }
        end
      end

      # The block is Rails' own method. For a call with features, that only finds what is missing.
      def fetch_multi_as_rails(answer, arguments, block)
        answer = read_multi_quietly(arguments, fetching: true) if Native::TRY_QUIETLY.equal?(answer)
        return answer unless Native::DECLINED.equal?(answer)

        names = arguments.dup
        options = names.extract_options!
        return building_each(block) { yield arguments, _1 } unless features?(@options.merge(options))

        missing = []
        values = yield [*names, options.merge(skip_nil: true)], proc { |name| missing.push(name) && nil }
        fetch_missing(names, values.except(*missing), options, block)
      end

      def fetch_missing(names, hits, options, block)
        options = merged_options(options)
        return names.index_with { |name| hits.fetch(name) { fetch_one(name, options, block) } } if features?(options)

        building_each(block) do |build|
          writes = {}
          values = names.index_with { |name| hits.fetch(name) { writes[name] = build.call(name) } }
          writes.compact! if options[:skip_nil]
          write_multi(writes, options) unless writes.empty?
          values
        end
      end

      # Yields a Proc that builds one name's value.
      def building_each(block)
        tickets = {}
        saving(tickets) { yield proc { |name| build_plain(name, tickets) { block.call(name) } } }
      end

      # Runs the caller's block, and leaves its ticket for the write that follows.
      def build_plain(name, tickets, &block)
        build = Build.new
        value = Scope.open(nil) { build.run(@table, &block) }
        tickets[name] = build.ticket if build.ticket
        value
      end

      # Its locks are released before the next key's are taken, so calls that overlap cannot deadlock.
      def fetch_one(name, options, block)
        ticket = ticket_for(name, options)
        Fetch.new(@backend, source, name, ticket, options).after_blind_miss do |fetch|
          value = fetch.build { block.call(name) }
          saving(name => ticket) { write(name, value, options) } unless nil.equal?(value) && options[:skip_nil]
          value
        end
      end

      def features?(options)
        options[:tags] || options[:single_flight] || options[:stale_if_error] || options[:stale_while_revalidate] ||
          options[:refresh_later]
      end

      def ticket_for(name, options)
        lookup, = lookups([name], options)
        Native::Ticket.new(lookup.to_a.drop(1), [*windows(options), options[:race_condition_ttl].to_i])
      end
    end
  end
end
