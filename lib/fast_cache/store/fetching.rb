# frozen_string_literal: true

module FastCache
  module Store
    # What happens round a +fetch+ block.
    module Fetching
      # What the block is given on the fast path. Few blocks look at it, so the store's options and the
      # call's are merged only on demand. +given+ has been through +options_before_block+.
      class PendingWrite < ActiveSupport::Cache::WriteOptions
        def initialize(defaults, given) # rubocop:disable Lint/MissingSuper
          @options = given
          @defaults = defaults
        end

        ActiveSupport::Cache::WriteOptions.public_instance_methods(false).each do |name|
          define_method(name) do |*arguments|
            merge
            super(*arguments)
          end
        end

        # The options to write with. As in Rails, the defaults from before the block apply.
        def options_given(current_defaults)
          merge unless current_defaults.equal?(@defaults)
          @options
        end

        private

        def merge
          @options = @defaults.merge(@options || {}) if @defaults
          @defaults = nil
        end
      end
      private_constant :PendingWrite

      private

      def pending_write(options) = PendingWrite.new(@fast.defaults, options && options_before_block(options))

      def write_generated(name, value, pending)
        options = pending.options_given(@fast.defaults)
        write(name, value, options) unless nil.equal?(value) && merged_options(options)[:skip_nil]
        value
      end

      # Rails reads aliases, and turns +expires_at+ into a TTL, before the block runs.
      def options_before_block(options)
        return merged_options(options) if options.key?(:expires_at)

        options.key?(:expire_in) || options.key?(:expired_in) ? normalize_options(options) : options.dup
      end

      def generate_missing(names, hits, options)
        options = merged_options(options)
        return names.index_with { |name| hits.fetch(name) { fly(name, options) { yield name } } } if flies?(options)

        writes = {}
        values = names.index_with { |name| hits.fetch(name) { writes[name] = yield name } }
        writes.compact! if options[:skip_nil]
        write_multi(writes, options) unless writes.empty?
        values
      end

      def flies?(options) = options[:single_flight] && !options[:force]

      # Yields arguments and a block for Rails' own +fetch_multi+, which find what is missing and write nothing.
      def fetch_multi_in_flights(names, options, generate)
        missing = []
        values = yield options.merge(skip_nil: true), proc { |name| missing.push(name) && nil }
        generate_missing(names, values.except(*missing), options, &generate)
      end

      # One key of a +fetch_multi+. Its flight lands before the next one starts, so overlapping calls cannot deadlock.
      def fly(name, options, &generate)
        share_flight(normalize_key(name, options), normalize_version(name, options), options) do
          value = Scope.open(nil, &generate)
          write(name, value, options) unless nil.equal?(value) && options[:skip_nil]
          value
        end
      end

      # The fast path declines a miss with +single_flight+, so it arrives here. Rails 7.1 passes no key.
      def save_block_result_to_cache(name, *rest, options)
        return super unless flies?(options)

        share_flight(normalize_key(name, options), normalize_version(name, options), options) do
          super(name, *rest, options) { |*given| Scope.open(nil) { yield(*given) } }
        end
      end

      def share_flight(key, version, options, &generate)
        uncopied = @remote ? options.merge(local: false) : options
        look = -> { fresh_value(Scope.open(nil) { read_entry(key, **uncopied) }, version, options) }
        leasing = nil
        # Another host's delete cannot keep later callers from joining, so then nobody is given the result.
        keep = ->(value) { copier(value, options) unless @remote && leasing.lease.overtaken }
        @flights.share(look:, keep:) do |passenger|
          with_lease(key, options) do |entry, scope|
            leasing = scope
            value = fresh_value(entry, version, options)
            Native::MISS.equal?(value) ? passenger.board(scope.lease, version) { Scope.open(scope, &generate) } : value
          end
        end
      end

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
