# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # The Source's removal of many keys at once.
      module Clearing
        GLOB_CHARACTER = /[*?\[\]\\]/

        # Rails 8.2's own sends redis-rb's flushdb to a client that has none.
        def clear(options)
          return super(glob_safe(options)) if options[:namespace] || @connections.is_a?(RedisRbConnections)

          calling { @hook.call(:failsafe, :clear) { @connections.flush } }
        end

        def delete_matched(matcher, options)
          return super(matcher, glob_safe(options)) unless matcher.is_a?(Regexp)

          prefix = @hook.call(:namespace_key, "", options)
          calling { @hook.call(:instrument, :delete_matched, matcher.inspect) { delete_by_regexp(matcher, prefix) } }
          nil
        end

        private

        # A key's Lock goes with it, and a tag is no entry of the app's.
        def delete_by_regexp(regexp, prefix)
          @connections.delete_if("#{escape(prefix)}*") do |key|
            name = key.b.delete_suffix(Lock::SUFFIX).byteslice(prefix.bytesize..)
            name && !name.start_with?(Native::TAG_PREFIX) && regexp.match?(name.force_encoding(Encoding::UTF_8).scrub)
          end
        end

        def escape(text) = text.to_s.gsub(GLOB_CHARACTER) { "\\#{_1}" }
        def glob_safe(options) = options.merge(namespace: options[:namespace] && escape(options[:namespace]))
      end
    end
  end
end
