# frozen_string_literal: true

require_relative "load_failures"

module FastCache
  module Store
    # The private hooks through which Rails' own methods reach the tier. A block runs Rails' own
    # hook, which serves a tier that has no better way.
    module Hooks
      private

      def normalize_key(key, options = nil)
        namespace = options&.key?(:namespace) ? options[:namespace] : @options[:namespace]
        Native.check_key_size(options[:version]) if options && options[:version]
        @native.normalize_key(key, namespace) || @tier.shorten(super)
      end

      # Rust calls this for a whole key that is over the limit.
      def shortened_key(key) = normalize_key(key, { namespace: nil })

      # And this for a part of a key that may be a record.
      def key_and_version_of(part)
        [part.cache_key, part.cache_version] if part.respond_to?(:cache_key) && part.respond_to?(:cache_version)
      end

      def read_entry(key, **options) = @tier.read(self, key, options)

      def write_entry(key, entry, **options) = @tier.write(self, key, entry, options)

      # A quiet read may yet be declined, so it leaves an expired entry for Rails' own method.
      def delete_entry(key, **options) = !QuietReads.quiet?(options) && @tier.delete(self, key, options)

      def read_multi_entries(names, **options)
        found = @tier.read_multi(self, names, options) { super }
        return found if QuietReads.quiet?(options)

        hits = found.size == names.size ? found.size : names.count { found.key?(_1) }
        @table.count_reads(hits, names.size - hits)
        profile_reads(names, options) { found.key?(_1) }
        found
      end

      # The block says whether a name was a hit.
      def profile_reads(names, options)
        names.each { @table.profile_read(normalize_key(_1, options).to_s, yield(_1)) } if @profiles_reads
      end

      def write_multi_entries(entries, **options) = @tier.write_multi(self, entries, options) { super }

      def delete_multi_entries(keys, **options) = @tier.delete_multi(self, keys, options) { super }

      def serialize_entry(entry, **options) = @tier.serialize(self, entry, options) { super }

      def deserialize_entry(payload, **options) = @tier.deserialize(payload, options) { super }

      # Rails' coder loads a value lazily. Doing it here makes any failure a miss.
      def load_entry(payload) = LoadFailures.to_nil { deserialize_entry(payload)&.tap(&:value) }

      # Rails before 7.2.3 changes the options it is given, and so the TTL of the new value.
      def handle_expired_entry(entry, key, options)
        @tier.handle_expired(self, entry, key, options) do |found|
          super(found, key, options[:race_condition_ttl] ? options.dup : options)
        end
      end
    end
  end
end
