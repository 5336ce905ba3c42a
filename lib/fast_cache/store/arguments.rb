# frozen_string_literal: true

require_relative "option_names"
require_relative "readers"

module FastCache
  module Store
    # Turns what a store is made with into a plain Hash, under Symbols, of values that need no more parsing.
    module Arguments
      READERS = {
        bytes: %i[size], count: %i[max_entries], threshold: %i[compress_threshold], key_size: %i[max_key_size],
        period: %i[max_staleness max_local_age],
        duration: %i[expires_in expire_in expired_in race_condition_ttl max_prune_time timeout connect_timeout
                     read_timeout write_timeout],
        boolean: %i[compress freeze single_flight profile local skip_nil force raw unless_exist ssl inherit_socket],
        whole: %i[db port reconnect_attempts protocol], symbol: %i[serializer driver role], time: %i[expires_at],
        nested: %i[ssl_params sentinels circuit_breaker], url: %i[url], pool: %i[pool], remote: %i[remote],
        shared: %i[shared], instrument: %i[instrument]
      }.flat_map { |reader, names| names.product([reader]) }.to_h.freeze

      class << self
        # +arguments+ are any URLs, then the options.
        def read(arguments)
          urls = arguments.dup
          given = symbolized((urls.pop if urls.last.nil? || urls.last.respond_to?(:to_hash)) || {})
          raise ArgumentError, "Give the URL as an argument or as url:, but not both" if urls.any? && given[:url]

          given[:url] = urls.size == 1 ? urls.first : urls unless urls.empty?
          parsed(OptionNames.without_mistakes(given))
        end

        def parsed(options) = symbolized(options).to_h { |name, value| [name, value_of(name, value)] }

        private

        def symbolized(hash) = {}.merge(hash.to_hash).transform_keys { _1.is_a?(String) ? _1.to_sym : _1 }

        def value_of(name, value)
          reader = READERS[name]
          reader && (!value.nil? || name == :instrument) ? Readers.public_send(reader, name, value) : value
        end
      end
    end
  end
end
