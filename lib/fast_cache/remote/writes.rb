# frozen_string_literal: true

module FastCache
  module Remote
    # The Tier's writes and deletes. Each goes to the remote alone, then drops the copies: Redis's
    # notice of the change would drop a new one anyway.
    module Writes
      def write(store, key, entry, options)
        written([key], options, change(store, [key]) { @adapter.write(key, entry, options) })
      end

      def write_multi(store, entries, options)
        written(entries.keys, options, change(store, entries.keys) { @adapter.write_multi(entries, options) })
      end

      def delete(store, key, options) = change(store, [key]) { @adapter.delete(key, options) }

      def delete_multi(store, keys, options) = change(store, keys) { @adapter.delete_multi(keys, options) }

      def count(store, operation, name, amount, options)
        options = store.__send__(:merged_options, options)
        options = options.merge(namespace: Remote.namespace(options))
        key = store.__send__(:normalize_key, name, options)
        change(store, [key]) { @adapter.count(operation, name, amount, options) }.tap { @writes += 1 if _1 }
      end

      def clear(store, options) = change(store, nil) { @adapter.clear(store.__send__(:merged_options, options)) }

      def delete_matched(store, matcher, options) = change(store, nil) { @adapter.delete_matched(matcher, options) }

      def cleanup(store, options)
        @table.evict_to(Float::INFINITY)
        @request_cache.pins&.clear
        @adapter.calling(store) { @adapter.cleanup(options) }
      end

      private

      # From Rails 8.2 on, Redis deletes the key as it reads it.
      def read_and_delete(store, key, options) = change(store, [key]) { @adapter.read(key, options) }

      # +keys+ is nil for all of them. A call that fails may still have reached the remote.
      def change(store, keys, &call)
        Cleanup.ensuring(-> { forget(keys) }) { @adapter.calling(store, &call) }
      end

      def forget(keys)
        Coherence.changed_here(keys)
        @request_cache.pins&.then { |pins| keys ? keys.each { pins.delete(_1) } : pins.clear }
      end

      # A raw value has no deadline of its own, so a request must not keep it past its TTL.
      def written(keys, options, result)
        return result unless result

        @writes += keys.size
        @request_cache.pins&.then { |pins| keys.each { pins[_1] = RequestCache::WRITTEN } } unless options[:raw]
        result
      end
    end
  end
end
