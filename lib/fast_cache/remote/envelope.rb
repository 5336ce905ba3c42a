# frozen_string_literal: true

require "json"

module FastCache
  module Remote
    # Carries an entry's tags and second deadline to a remote, in the one place that Rails' format has for them:
    # its version. So another reader gets the value itself, or a miss if it asks for a version.
    module Envelope
      START = "fast_cache:1:"

      class << self
        # The entry as the remote is to have it, and the options that keep it there for long enough.
        def seal(entry, options)
          return [entry, options] unless TableEntry.extended?(entry)

          kept = entry.fresh_until && (entry.expires_at - entry.fresh_until)
          stamps = entry.stamps.map { |key, number| [[key].pack("m0"), number] }
          version = "#{START}#{JSON.generate([kept, stamps])}#{"\n#{entry.version}" if entry.version}"
          options = options.merge(expires_in: options[:expires_in].to_f + kept) if kept && options[:expires_in]
          expires_at = entry.fresh_until || entry.expires_at
          [ActiveSupport::Cache::Entry.new(entry.value, version:, expires_at:), options]
        end

        # The reverse, for any entry. One whose envelope cannot be read is a miss.
        def open(entry)
          sealed = entry&.version
          return entry unless sealed.is_a?(String) && sealed.start_with?(START)

          text, separator, version = sealed.delete_prefix(START).partition("\n")
          Values::LoadFailures.to_nil { unsealed(entry, (version unless separator.empty?), *JSON.parse(text)) }
        rescue JSON::ParserError => e
          Log.report(e)
        end

        private

        def unsealed(entry, version, kept, stamps)
          stamps = stamps.map { |key, number| [key.unpack1("m0").force_encoding(Encoding::UTF_8), Integer(number)] }
          fresh_until = (entry.expires_at if kept)
          TableEntry.new(entry.value, fresh_until ? fresh_until + kept : entry.expires_at, version, fresh_until, stamps)
        end
      end
    end
  end
end
