# frozen_string_literal: true

module FastCache
  module Store
    # Rails' keys, made in Rust where it can.
    module Keys
      private

      def normalize_key(key, options = nil)
        namespace = options&.key?(:namespace) ? options[:namespace] : @options[:namespace]
        Native.check_key_size(options[:version]) if options && options[:version]
        (@fast.normalize_key(key, namespace) unless @gate.traces_keys?) || within_remote_limit(super)
      end

      def normalize_version(name, options = nil)
        version = options && options[:version]
        Native.check_key_size(version) if version
        super if version || !@fast.unversioned?(name)
      end

      def within_remote_limit(key)
        limit = @remote&.source&.max_key_size
        limit && key.bytesize > limit ? @remote.source.shorten(key) : key
      end

      # A namespace Proc is called once, so that memory and the remote use the same keys.
      def with_fixed_namespace(options)
        namespace = options[:namespace]
        options.merge(namespace: namespace.respond_to?(:call) ? namespace.call : namespace)
      end

      # Rust calls this for a whole key that is over the limit.
      def shortened_key(key) = normalize_key(key, { namespace: nil })

      # And this for a part of a key that may be a record.
      def key_and_version_of(part)
        [part.cache_key, part.cache_version] if part.respond_to?(:cache_key) && part.respond_to?(:cache_version)
      end
    end
  end
end
