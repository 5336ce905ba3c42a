# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # The Source's removal of many keys at once. Without a namespace, the database may also hold job queues and
      # other programs' keys, so only what is seen to be an entry goes.
      module Clearing
        GLOB_CHARACTER = /[*?\[\]\\]/
        # How Rails' formats start: that of 7.1, that of 7.0 plain and compressed, and that of 6.1.
        ENTRY = /\A(\x00\x11[\x01-\x04\x81-\x84]|\x00\x04\x08\[|\x01\x78\x9C|\x04\x08o: ActiveSupport::Cache::Entry)/n
        ENTRY_START_BYTES = 32

        def clear(options)
          return super(glob_safe(options)) if options[:namespace]

          calling { store.__send__(:failsafe, :clear) { delete_where(nil) { true } } }
        end

        def delete_matched(matcher, options)
          return super(matcher, glob_safe(options)) unless matcher.is_a?(Regexp)

          prefix = store.__send__(:namespace_key, "", options) if options[:namespace]
          calling do
            store.__send__(:instrument, :delete_matched, matcher.inspect) do
              delete_by_regexp(matcher, prefix)
            end
          end
          nil
        end

        private

        def clear_generations(options)
          prefix = store.__send__(:namespace_key, "", options) if options[:namespace]
          pattern = "#{escape(prefix)}*#{Native.generation_of("").chop}?"
          calling { store.__send__(:failsafe, :clear) { @connections.delete_scanned(pattern) { |keys, _| keys } } }
        end

        # A key's Lock goes with it, and a tag is no entry of the app's.
        def delete_by_regexp(regexp, prefix)
          delete_where(prefix) do |key|
            name = key.b.delete_suffix(Lock::SUFFIX).byteslice(prefix.to_s.bytesize..)
            name && !name.start_with?(Native::TAG_PREFIX) && regexp.match?(name.force_encoding(Encoding::UTF_8).scrub)
          end
        end

        def delete_where(prefix, &)
          raise ArgumentError, Remote::Source::NEEDS_NAMESPACE unless prefix || Coding.standard?(store)

          left = 0
          @connections.delete_scanned("#{escape(prefix)}*") do |keys, read_starts|
            keys = keys.select(&)
            prefix ? keys : own(keys, read_starts).tap { left += keys.size - _1.size }
          end
          return if left.zero?

          Log.warn("Keys in Redis that hold no entry of Rails' were left (#{left}). Raw values and counters are " \
                   "among them. Give the store a namespace, and everything in it will go")
        end

        def own(keys, read_starts)
          keys.zip(read_starts.call(keys, ENTRY_START_BYTES))
              .filter_map { |key, start| key if ENTRY.match?(start&.b) || key.b.end_with?(Lock::SUFFIX) }
        end

        def escape(text) = text.to_s.gsub(GLOB_CHARACTER) { "\\#{_1}" }
        def glob_safe(options) = options.merge(namespace: options[:namespace] && escape(options[:namespace]))
      end
    end
  end
end
