# frozen_string_literal: true

module FastCache
  module Store
    # The store's side of +single_flight+. The fast path declines such a miss, so it arrives here.
    module SingleFlight
      private

      # Rails 7.1 passes no key.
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
        return -> { value } if @by_reference && !options[:freeze]

        dump = Marshal.dump(value)
        options[:freeze] ? -> { Objects.frozen_copy(dump) } : -> { Marshal.load(dump) } # rubocop:disable Security/MarshalLoad
      rescue TypeError
        nil
      end
    end
  end
end
