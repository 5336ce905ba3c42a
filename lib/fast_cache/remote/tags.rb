# frozen_string_literal: true

require "securerandom"

module FastCache
  module Remote
    # Tags in a remote. Each is an ordinary entry whose value is its version, so it is copied and invalidated
    # like any other.
    class Tags
      # Seconds after which the remote may drop a tag, and so its entries. Otherwise unused ones would pile up.
      LIFE = 14 * 24 * 3600
      VERSIONS = 1..(1 << 60)
      # No tag ever holds it.
      NONE = 0

      def initialize(reader, source)
        @reader = reader
        @source = source
      end

      # The version that each tag holds, by its key. One that has none is given one.
      def versions(keys)
        held(keys, { local: false }).to_h do |key, version|
          [key, version || create(key) || held([key], { local: false })[key] || NONE]
        end
      end

      # The entries, with nil for each whose tags do not hold. It takes one round trip at most.
      def valid(entries, options)
        keys = entries.flat_map { _1&.tags&.keys || [] }.uniq
        return entries if keys.empty?

        versions = held(keys, options.slice(:local, :max_staleness))
        entries.map { _1 if _1&.tags.nil? || _1.tags <= versions }
      end

      private

      def held(keys, options)
        entries = @reader.hits(keys.map { Lookup.new(_1, _1) }, { **options, namespace: nil, raw: false })
        keys.zip(entries).to_h { |key, entry| [key, (entry.value if Integer === entry&.value)] }
      end

      def create(key)
        version = SecureRandom.rand(VERSIONS)
        @source.request_cache.forget([key])
        entry = ActiveSupport::Cache::Entry.new(version)
        OwnChanges.outdating([key]) { version if @source.write(key, entry, { unless_exist: true, expires_in: LIFE }) }
      end
    end
  end
end
