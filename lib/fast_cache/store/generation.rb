# frozen_string_literal: true

require_relative "pending_write"

module FastCache
  module Store
    # What happens round a +fetch+ block.
    module Generation
      private

      # A call's options as they stand before its block runs, which is when Rails turns +expires_at+ into a TTL.
      def settled(options) = options.key?(:expires_at) ? merged_options(options) : options.dup

      def write_generated(name, value, pending)
        options = pending.options_given(@native.defaults)
        write(name, value, options) unless nil.equal?(value) && merged_options(options)[:skip_nil]
        value
      end

      def generate_missing(names, hits, options)
        options = merged_options(options)
        writes = {}
        values = names.index_with { |name| hits.fetch(name) { writes[name] = yield name } }
        writes.compact! if options[:skip_nil]
        write_multi(writes, options) unless writes.empty?
        values
      end

      # The fast path declines a miss with +single_flight+, so it arrives here. Rails 7.1 passes no key.
      def save_block_result_to_cache(name, *, options, &)
        return super if !options[:single_flight] || options[:force]

        key = normalize_key(name, options)
        version = normalize_version(name, options)
        @flights.share([key, version], look: -> { fresh_value(key, version, options) },
                                       keep: ->(value) { copier(value, options) }) { super }
      end

      # An entry that ends within the race window may be the stale one that this caller is to replace.
      def fresh_value(key, version, options)
        entry = read_entry(key, **options)
        return Native::MISS if entry.nil? || entry.mismatched?(version)

        usable_until = entry.expires_at && (entry.expires_at - options[:race_condition_ttl].to_i)
        usable_until && Native.reached?(usable_until) ? Native::MISS : entry.value
      end

      # For a result that the cache did not keep. It is dumped now, before its owner can change it.
      def copier(value, options)
        return -> { value } if @configuration.by_reference? && !options[:freeze]

        payload, marshalled = Native.dump_payload(Objects, value)
        -> { Native.load_payload(Objects, payload, marshalled, options[:freeze]) }
      rescue TypeError
        nil
      end
    end
  end
end
