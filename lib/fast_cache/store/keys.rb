# frozen_string_literal: true

require_relative "../records"

module FastCache
  module Store
    # Rails' keys, made in Rust where it can.
    module Keys
      private

      def normalize_key(key, options = nil)
        namespace = options&.key?(:namespace) ? options[:namespace] : @options[:namespace]
        Native.check_key_size(options[:version]) if options && options[:version]
        (@fast.normalize_key(key, namespace) unless @guard.traces_keys?) || @backend.shorten(super)
      end

      # The name is checked here too, since Rails 7.1 makes a write's version before its key.
      def normalize_version(name, options = nil)
        version = options && options[:version]
        return if !version && @fast.unversioned?(name)

        Native.check_key_size(version || name)
        super
      end

      def lookups(names, options)
        tags = tag_keys(options)
        names.map { Lookup.new(_1, normalize_key(_1, options).to_s, normalize_version(_1, options), tags) }
      end

      # Rust calls this for a whole key that is over the limit.
      def shortened_key(key) = normalize_key(key, { namespace: nil })

      # And this for a part of a key that may be a record.
      def key_and_version_of(part)
        Records.key_and_version(part) ||
          ([part.cache_key, part.cache_version] if part.respond_to?(:cache_key) && part.respond_to?(:cache_version))
      end
    end
  end
end
