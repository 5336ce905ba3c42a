# frozen_string_literal: true

require "securerandom"

module FastCache
  module Remote
    # Tags in a remote. Each is an ordinary entry whose value is its number, so it is copied and invalidated
    # like any other.
    class Tags
      # Seconds after which the remote may drop a tag, and so its entries. Otherwise unused ones would pile up.
      LIFE = 14 * 24 * 3600
      NUMBERS = 1..(1 << 60)
      # No tag ever holds it.
      NONE = 0

      def initialize(reader, source)
        @reader = reader
        @source = source
      end

      # Each key with its present number. One that has none is given one.
      def stamps(keys)
        keys.zip(numbers(keys, { local: false })).map do |key, number|
          [key, number || create(key) || numbers([key], { local: false }).first || NONE]
        end
      end

      # Those of the entries that a read must not use, found in one round trip at most.
      def void(entries, options, old: false)
        entries = entries.select { TableEntry.extended?(_1) }
        return entries if entries.empty?

        keys = entries.flat_map { _1.stamps.map(&:first) }.uniq
        held = keys.zip(numbers(keys, options.slice(:local, :max_staleness))).to_h
        entries.select do |entry|
          (!old && entry.fresh_until && Native.reached?(entry.fresh_until)) || entry.stamps.any? { held[_1] != _2 }
        end
      end

      # The entry, unless it is one of those.
      def usable(entry, options, old: false)
        entry unless TableEntry.extended?(entry) && void([entry], options, old:).any?
      end

      private

      def numbers(keys, options)
        values = @reader.values(keys.map { [_1, _1, nil] }, { **options, namespace: nil, raw: false }, quiet: false)
        values.map { _1 if _1.is_a?(Integer) }
      end

      def create(key)
        number = SecureRandom.rand(NUMBERS)
        @source.request_cache.forget([key])
        entry = ActiveSupport::Cache::Entry.new(number)
        OwnChanges.outdating([key]) { number if @source.write(key, entry, { unless_exist: true, expires_in: LIFE }) }
      end
    end
  end
end
