# frozen_string_literal: true

require "json"

module FastCache
  module Remote
    # Carries an entry's tags and second deadline to a remote, in the one place that Rails' format has for them:
    # its version. So another reader gets the value itself, or a miss if it asks for a version.
    module Envelope
      START = "fast_cache:1:"

      class << self
        # A raw value has no envelope, and without its tags it would outlive them.
        def fits?(entry, options) = !(options[:raw] && entry.is_a?(Entry) && entry.tags)

        # The entry as the remote is to have it, and the options that keep it there for long enough.
        def seal(entry, options)
          return [entry, options] unless entry.is_a?(Entry)
          return [entry.to_rails, options] if options[:raw] || !entry.extended?

          kept = entry.kept_until && (entry.kept_until - entry.expires_at)
          options = options.merge(expires_in: options[:expires_in].to_f + kept) if kept && options[:expires_in]
          [Entry.new(entry.value, entry.expires_at, sealed_version(entry, kept)).to_rails, options]
        end

        # The reverse, for any entry. One whose envelope cannot be read is a miss.
        def open(entry)
          return unless entry

          sealed = entry.version
          return Entry.of(entry) unless sealed.is_a?(String) && sealed.start_with?(START)

          text, separator, version = sealed.delete_prefix(START).partition("\n")
          Values::LoadFailures.to_nil { unsealed(entry, (version unless separator.empty?), *JSON.parse(text)) }
        rescue JSON::ParserError => e
          Log.report(e)
        end

        private

        def sealed_version(entry, kept)
          tags = entry.tags.to_a.map { |key, version| [[key].pack("m0"), version] }
          "#{START}#{JSON.generate([kept, tags])}#{"\n#{entry.version}" if entry.version}"
        end

        def unsealed(entry, version, kept, tags)
          tags = tags.to_h { |key, number| [key.unpack1("m0").force_encoding(Encoding::UTF_8), Integer(number)] }
          kept_until = entry.expires_at + kept if kept && entry.expires_at
          Entry.new(entry.value, entry.expires_at, version, kept_until, (tags if tags.any?))
        end
      end
    end
  end
end
