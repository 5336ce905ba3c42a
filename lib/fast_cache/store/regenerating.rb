# frozen_string_literal: true

module FastCache
  module Store
    # A miss of a +fetch+ that has +single_flight+, +tags+ or a window for old values. The fast path declines
    # those, so they all arrive here.
    module Regenerating
      # +save+ runs the block that it is given, and writes its value. +failure+ is what the caller's own +block+
      # has raised, and +stamps+ are its tags' from before it ran.
      Miss = Struct.new(:name, :key, :version, :options, :block, :save, :failure, :stamps)
      private_constant :Miss

      private

      def elaborate?(options)
        options[:single_flight] || options[:tags] || options[:stale_if_error] || options[:stale_while_revalidate]
      end

      # Rails 7.1 passes no key.
      def save_block_result_to_cache(name, *rest, options, &block)
        return super unless elaborate?(options)

        regenerate(name, options, block) { |guarded| super(name, *rest, options, &guarded) }
      end

      # One key of a +fetch_multi+. Its flight lands before the next one starts, so overlapping calls cannot deadlock.
      def regenerate_one(name, options, block)
        regenerate(name, options, block) do |guarded|
          value = timed { guarded.call(name) }
          write(name, value, options) unless nil.equal?(value) && options[:skip_nil]
          value
        end
      end

      # Yields arguments and a block for Rails' own +fetch_multi+. For an elaborate call, those only find what is
      # missing, and write nothing.
      def fetch_multi_as_rails(arguments, block)
        names = arguments.dup
        options = names.extract_options!
        return yield arguments, proc { |name| timed { block.call(name) } } unless elaborate?(@options.merge(options))

        missing = []
        values = yield [*names, options.merge(skip_nil: true)], proc { |name| missing.push(name) && nil }
        generate_missing(names, values.except(*missing), options, &block)
      end

      def regenerate(name, options, block, &save)
        miss = Miss.new(name, normalize_key(name, options), normalize_version(name, options), options, block, save)
        time_kept(options) # Refuses a bad window before the block has run.
        return Scope.open(nil) { generate_stamped(miss) } if options[:force]

        value = old_value_at_once(miss)
        return value unless Native::MISS.equal?(value)

        options[:single_flight] ? share_flight(miss) : Scope.open(nil) { generate_or_serve_old(miss) }
      end

      def generate_stamped(miss)
        scope = Scope.current || Scope::Writing.new
        scope.stamps = miss.stamps = (stamps_for(miss.options) if miss.options[:tags])
        guarded = proc do |*given|
          Scope.open(nil) { miss.block.call(*given) }
        rescue StandardError => e
          raise miss.failure = e
        end
        Scope.open(scope) { miss.save.call(guarded) }
      end

      def share_flight(miss)
        key, version, options = miss.deconstruct_keys(nil).values_at(:key, :version, :options)
        uncopied = @remote ? options.merge(local: false) : options
        look = -> { fresh_value(Scope.open(nil) { read_entry(key, **uncopied) }, version, options) }
        lease = nil
        @flights.share(look:, keep: ->(value) { copier(value, options) if may_share?(miss, lease) }) do |passenger|
          with_lease(key, options) do |entry, scope|
            value = fresh_value(entry, version, options)
            next value unless Native::MISS.equal?(value)

            passenger.board(lease = scope.lease, version) { Scope.open(scope) { generate_or_serve_old(miss) } }
          end
        end
      end

      # Neither another host's delete nor +delete_tagged+ can keep later callers from joining a flight, so
      # after either, nobody is given its result.
      def may_share?(miss, lease) = !(@remote && lease.overtaken) && stamps_stand?(miss.stamps)

      # An entry that ends within the race window may be the stale one that this caller is to replace.
      def fresh_value(entry, version, options)
        return Native::MISS if entry.nil? || entry.mismatched?(version)

        usable_until = entry.expires_at && (entry.expires_at - options[:race_condition_ttl].to_i)
        usable_until && Native.reached?(usable_until) ? Native::MISS : entry.value
      end

      # For a result that the cache did not keep. It is dumped now, before its owner can change it.
      def copier(value, options)
        return -> { value } if @settings.by_reference? && !options[:freeze]

        payload, marshalled = Native.dump_payload(Values::Objects, value)
        -> { Native.load_payload(Values::Objects, payload, marshalled:, freeze: options[:freeze]) }
      rescue TypeError
        nil
      end
    end
  end
end
