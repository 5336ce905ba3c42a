# frozen_string_literal: true

module FastCache
  module Remote
    # What a store with a remote offers its calls to. Rust answers a read from memory, or yields what
    # the Reader must get from the remote. Every other call is Rails' own.
    class ReadPath
      def initialize(store, native, copies, request_cache, reader)
        @store = store
        @native = native
        @copies = copies
        @request_cache = request_cache
        @reader = reader
      end

      def read(name, options)
        @native.read_copy(@copies, name, options, @request_cache.pins) do |key, version|
          @reader.value(@store, key, version, merged(options).except(:race_condition_ttl))
        end
      end

      def fetch_without_block(name, options)
        @native.fetch_copy_without_block(@copies, name, options, @request_cache.pins) do |key, version|
          @reader.value(@store, key, version, merged(options).except(:race_condition_ttl))
        end
      end

      def fetch(name, options)
        @native.fetch_copy(@copies, name, options, @request_cache.pins) do |key, version|
          @reader.value(@store, key, version, merged(options))
        end
      end

      def read_multi(arguments, fetching)
        @native.read_copies(@copies, arguments, fetching, @request_cache.pins) do |wanted, namespace|
          @reader.values(@store, wanted, merged(arguments.last(1).extract_options!).merge(namespace:))
        end
      end

      def exist?(*) = @native.decline
      alias write exist?
      alias write_multi exist?
      alias delete exist?
      alias delete_multi exist?
      alias increment exist?
      alias decrement exist?

      private

      def merged(options) = @store.__send__(:merged_options, options)
    end
  end
end
