# frozen_string_literal: true

module FastCache
  module Store
    # Reads that go on to a remote. Rust calls the first three for what memory could not answer, with the
    # caller's own options, and counts the outcome. Each gives values, or MISS.
    module ReadThrough
      private

      def read_through(key, version, options)
        remote_value(key, version, merged_options(options).except(:race_condition_ttl))
      end

      def fetch_through(key, version, options) = remote_value(key, version, merged_options(options))

      # +wanted+ has each name, key and version.
      def read_multi_through(wanted, namespace, options)
        Scope.open(nil) { @remote.read_multi(wanted, merged_options(options).merge(namespace:)) }
      end

      def remote_value(key, version, options)
        entry = Scope.open(Scope::Reading.new(@backend, false)) do
          handle_expired_entry(read_entry(key, **options), key, options)
        end
        entry && !entry.mismatched?(version) ? entry.value : Native::MISS
      end

      def read_remote_entries(names, options)
        options = with_fixed_namespace(options)
        wanted = names.map { [_1, normalize_key(_1, options), normalize_version(_1, options)] }
        names.zip(@remote.read_multi(wanted, options)).reject { |_, value| Native::MISS.equal?(value) }.to_h
      end
    end
  end
end
