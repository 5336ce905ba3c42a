# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # The Source's work on many keys at once. Without a namespace, the database may also hold job queues and
      # other programs' keys, so only what is seen to be an entry is listed or removed.
      module Scanning
        GLOB_CHARACTER = /[*?\[\]\\]/
        # How Rails' formats start: that of 7.1, that of 7.0 plain and compressed, and that of 6.1.
        ENTRY = /\A(\x00\x11[\x01-\x04\x81-\x84]|\x00\x04\x08\[|\x01\x78\x9C|\x04\x08o: ActiveSupport::Cache::Entry)/n
        ENTRY_START_BYTES = 32

        # Rails' own way sends many keys in one command, which a cluster refuses. It is taken only for an override.
        def clear(options)
          return super(glob_safe(options)) if options[:namespace] && overridden?

          guarded([], nil, :clear) do
            options[:namespace] ? delete_matching("*", prefix_of(options)) : delete_where(nil) { true }
          end
        end

        def delete_matched(matcher, options)
          return super(matcher, glob_safe(options)) unless Regexp === matcher || (String === matcher && !overridden?)

          calling { delete_matching(matcher, prefix_of(options)) }
          nil
        end

        def keys(prefix, matcher)
          check_recognizable if prefix.empty?
          Enumerator.new do |found|
            @connections.scan("#{escape(prefix)}#{matcher.is_a?(Regexp) ? "*" : matcher}") do |keys, send|
              keys = keys.select { name_matches?(_1.b, prefix, matcher) } if matcher.is_a?(Regexp)
              (prefix.empty? ? own(keys, send) : keys).each { found << _1 }
            end
          end
        end

        private

        def overridden? = Remote.overridden?(store, %i[clear delete_matched])
        def prefix_of(options) = (store.__send__(:namespace_key, "", options) if options[:namespace])

        def clear_generations(options)
          glob = "*#{Native.generation_of("").chop}?"
          guarded([], nil, :clear) { delete_by_glob(glob, prefix_of(options)) }
        end

        def delete_matching(matcher, prefix)
          is_glob = matcher.is_a?(String)
          store.__send__(:instrument, :delete_matched, is_glob ? "#{prefix}#{matcher}" : matcher.inspect) do
            is_glob ? delete_by_glob(matcher, prefix) : delete_by_regexp(matcher, prefix)
          end
        end

        def delete_by_glob(glob, prefix) = @connections.scan("#{escape(prefix)}#{glob}") { unlink(_1, _2) }

        # A key's Lock goes with it.
        def delete_by_regexp(regexp, prefix)
          delete_where(prefix) { name_matches?(_1.b.delete_suffix(Lock::SUFFIX), prefix.to_s, regexp) }
        end

        # A tag is no entry of the app's.
        def name_matches?(key, prefix, regexp)
          name = key.byteslice(prefix.bytesize..)
          name && !name.start_with?(Native::TAG_PREFIX) && regexp.match?(name.force_encoding(Encoding::UTF_8).scrub)
        end

        def delete_where(prefix, &wanted)
          check_recognizable unless prefix
          left = 0
          @connections.scan("#{escape(prefix)}*") do |keys, send|
            keys = keys.select(&wanted)
            unlink(prefix ? keys : own(keys, send).tap { left += keys.size - _1.size }, send)
          end
          return if left.zero?

          Log.warn("Keys in Redis that hold no entry of Rails' were left (#{left}). Raw values and counters are " \
                   "among them. Give the store a namespace, and everything in it will go")
        end

        def check_recognizable
          raise ArgumentError, Remote::Source::NEEDS_NAMESPACE unless Coding.standard?(store)
        end

        def own(keys, send)
          strings = keys.zip(send.call(keys.map { ["TYPE", _1] })).filter_map { _1 if _2 == "string" }
          strings.zip(send.call(strings.map { ["GETRANGE", _1, 0, ENTRY_START_BYTES - 1] }))
                 .filter_map { |key, start| key if ENTRY.match?(start.b) || key.b.end_with?(Lock::SUFFIX) }
        end

        def unlink(keys, send)
          @connections.by_slot { send.call(@connections.commands_for("UNLINK", keys)) } unless keys.empty?
        end

        def escape(text) = text.to_s.gsub(GLOB_CHARACTER) { "\\#{_1}" }
        def glob_safe(options) = options.merge(namespace: options[:namespace] && escape(options[:namespace]))
      end
    end
  end
end
