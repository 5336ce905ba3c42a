# frozen_string_literal: true

module FastCache
  module Remote
    # Sends Rails' hooks to the Tier, in a store that has one. It joins the store's class, beneath any
    # subclass, only when the first such store is made, so that other programs do not pay for it.
    module Hooks
      # (see Store::Housekeeping#clear)
      def clear(options = nil)
        @remote ? @remote.change_all(self) { _1.clear(merged_options(options)) } : super
      end

      # (see Store::Housekeeping#cleanup)
      def cleanup(options = nil)
        return super unless @remote

        @table.remove_expired
        @remote.cleanup(self, merged_options(options))
      end

      # (see Store::Housekeeping#delete_matched)
      def delete_matched(matcher, options = nil)
        @remote ? @remote.change_all(self) { _1.delete_matched(matcher, merged_options(options)) } : super
      end

      private

      def adopt_remote
        if Store::Overrides.on?(self, %i[serialize_entry deserialize_entry])
          raise ArgumentError, "With a remote, override serialize_entry and deserialize_entry in the remote's class"
        end

        @coder = @remote.backend.coder
        @max_key_size = @remote.backend.max_key_size
      end

      def front_remote
        @fast = FastPath.new(@fast, @remote)
        @remote.backend.extensions.each { extend(_1) }
      end

      def normalize_key(key, options = nil)
        @remote ? @remote.backend.shorten(super) : super
      end

      # Rails has this from 8.1 on. Rust calls it for any key over the limit.
      def truncate_key(key)
        @remote ? @remote.backend.shorten(key) : super
      end

      def read_entry(key, **options)
        @remote ? @remote.read(self, key, options) : super
      end

      def read_multi_entries(names, **options)
        return super unless @remote

        # A namespace Proc is called once, so that both tiers use the same keys.
        options[:namespace] = Remote.namespace(options)
        wanted = names.to_h { [_1, [normalize_key(_1, options), normalize_version(_1, options)]] }
        count_multi_read(names, @remote.read_multi(self, wanted, options))
      end

      def write_entry(key, entry, **options)
        @remote ? @remote.write(self, [key], options) { _1.write(key, entry, options) } : super
      end

      def write_multi_entries(entries, **options)
        @remote ? @remote.write(self, entries.keys, options) { _1.write_multi(entries, options) } : super
      end

      def delete_entry(key, **options)
        @remote ? @remote.change(self, [key]) { _1.delete(key, options) } : super
      end

      def delete_multi_entries(keys, **options)
        @remote ? @remote.change(self, keys) { _1.delete_multi(keys, options) } : super
      end

      def change_counter(operation, name, amount, options)
        return super unless @remote

        options = merged_options(options)
        options = options.merge(namespace: Remote.namespace(options))
        @remote.count(self, normalize_key(name, options)) { _1.count(operation, name, amount, options) }
      end

      def serialize_entry(entry, **options)
        @remote ? @remote.backend.serialize(entry, merged_options(options)) : super
      end

      def deserialize_entry(payload, **options)
        @remote ? @remote.backend.deserialize(payload, options) : super
      end
    end
  end
end
