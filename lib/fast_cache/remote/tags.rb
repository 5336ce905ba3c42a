# frozen_string_literal: true

require "securerandom"

module FastCache
  module Remote
    # Tags in a remote. Each is an ordinary entry whose value is its version, so it is copied and invalidated
    # like any other.
    class Tags
      # Seconds after its last use in a write when the remote may drop a tag. Otherwise unused ones would pile up.
      LIFE = 14 * 24 * 3600
      # It is given this much more, so that it seldom needs prolonging.
      SLACK = 24 * 3600
      MAX_KNOWN = 10_000
      OPTIONS = { namespace: nil, raw: false }.freeze
      VERSIONS = 1..(1 << 60)
      # No tag ever holds it.
      NONE = 0
      NOT_RAW = "tags cannot be kept with a raw value in a remote"

      def initialize(reader, source)
        @reader = reader
        @source = source
        @gone_at = {}
      end

      # The version that each tag holds, by its key. One that has none is given one.
      def versions(keys)
        latest(keys).to_h { |key, version| [key, version || create(key) || latest([key])[key] || NONE] }
      end

      # Has the tags of these entries, which have just been written, last as long as they do. Only Redis can.
      def prolong(entries)
        entries = entries.select { _1.try(:tags) }
        return unless entries.any? && @source.respond_to?(:expire)

        seconds = [LIFE, *entries.filter_map { _1.kept_until || _1.expires_at }.map { _1 - Time.now.to_f }].max
        keys = entries.flat_map { _1.tags.keys }.uniq
        latest(keys.reject { @gone_at.key?(_1) })
        short = keys.select { @gone_at[_1]&.<(Native.uptime + seconds) }.each { @gone_at.delete(_1) }
        @source.expire(short, seconds + SLACK)
      end

      # The entries, with nil for each whose tags do not hold. It takes one round trip at most.
      def valid(entries, options)
        return entries if entries.none? { _1&.tags }

        keys = entries.flat_map { _1&.tags&.keys || [] }.uniq
        versions = held(keys, options.slice(:local, :max_staleness))
        entries.map { _1 if _1&.tags.nil? || _1.tags <= versions }
      end

      # Whether the remote has these versions now.
      def hold?(versions) = versions <= latest(versions.keys)

      private

      def held(keys, options)
        by_key(keys, @reader.hits(keys.map { Lookup.new(_1, _1) }, { **options, **OPTIONS }))
      end

      # It also notes when Redis will drop each.
      def latest(keys)
        return {} if keys.empty?

        entries, ttls = @source.read_multi(keys, OPTIONS, with_ttl: true)
        @gone_at.clear if @gone_at.size > MAX_KNOWN
        keys.zip(ttls) { |key, ttl| @gone_at[key] = Native.uptime + (ttl / 1000.0) if ttl&.positive? }
        by_key(keys, entries)
      end

      def by_key(keys, entries) = keys.zip(entries).to_h { [_1, (_2.value if Integer === _2&.value)] }

      def create(key)
        version = SecureRandom.rand(VERSIONS)
        @source.request_cache.forget([key])
        entry = ActiveSupport::Cache::Entry.new(version)
        options = { unless_exist: true, expires_in: LIFE + SLACK }
        return unless OwnChanges.outdating([key]) { @source.write(key, entry, options) }

        @gone_at[key] = Native.uptime + LIFE + SLACK
        version
      end
    end
  end
end
