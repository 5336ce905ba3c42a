# frozen_string_literal: true

module FastCache
  module Store
    # Calls that go on to a remote. Rust makes those named +through+ with the caller's own options, when nothing
    # would see Rails' method run. It counts the outcome of a read, which gives values, or MISS.
    module ReadThrough
      private

      def read_through(key, version, options) = remote_value(key, version, merged_options(options), race: false)

      def fetch_through(key, version, options) = remote_value(key, version, merged_options(options), race: true)

      # +wanted+ has each name, key and version.
      def read_multi_through(wanted, namespace, options)
        @remote.reader.missing_values(wanted, merged_options(options).merge(namespace:))
      end

      def write_through(key, name, value, options)
        options = merged_options(options)
        version = normalize_version(name, options)
        entry = ActiveSupport::Cache::Entry.new(value, version:, expires_in: options[:expires_in])
        stored?(@remote.write(key, entry, options, nil))
      end

      def delete_through(key, options) = @remote.delete(key, merged_options(options))

      def count_through(key, operation, amount, options)
        @remote.count(key) { _1.count_at(key, operation, amount, merged_options(options)) }
      end

      def remote_value(key, version, options, race:)
        entry = @remote.reader.missing_entry(key, options)
        return entry.value if TableEntry.hit?(entry, version)

        if entry&.expired?
          options = options.except(:race_condition_ttl) unless race
          as_expired(key) { handle_expired_entry(entry, key, options) }
        end
        Native::MISS
      end

      def read_remote_entries(names, options)
        options = with_fixed_namespace(options)
        wanted = names.map { [_1, normalize_key(_1, options), normalize_version(_1, options)] }
        names.zip(@remote.read_multi(wanted, options)).reject { |_, value| Native::MISS.equal?(value) }.to_h
      end
    end
  end
end
