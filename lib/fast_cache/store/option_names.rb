# frozen_string_literal: true

require "active_support/core_ext/string/inflections"

module FastCache
  module Store
    # Whose each option is, and which one an unknown name was meant to be.
    module OptionNames
      OWN = %i[size max_entries shared profile freeze single_flight instrument local max_staleness max_local_age
               max_prune_time].freeze
      CODING = %i[coder serializer compressor].freeze
      # Every store of Rails' takes these.
      UNIVERSAL = (ActiveSupport::Cache::UNIVERSAL_OPTIONS - CODING).freeze
      # Rails takes these as a store's defaults, but its Redis store would hand them to the client.
      OF_CALLS = (%i[raw version force unless_exist expires_at skip_nil] - UNIVERSAL).freeze
      OF_FRONT = [*OWN, *CODING, *UNIVERSAL, *OF_CALLS].freeze
      NAMING_REMOTE = %i[url redis client remote host path sentinels].freeze
      OF_REDIS = %i[error_handler pool pool_size pool_timeout port db username password name role sentinel_username
                    sentinel_password timeout connect_timeout read_timeout write_timeout reconnect_attempts ssl
                    ssl_params driver protocol id inherit_socket middlewares custom circuit_breaker ring tag].freeze
      KNOWN = [*OF_FRONT, *NAMING_REMOTE, *OF_REDIS, :max_key_size].freeze

      MEANT_BY = {
        url: %i[redis_url urls redis_urls uri redis_uri cache_url server servers address],
        size: %i[max_size max_bytes max_memory maxmemory memory memory_limit cache_size capacity],
        max_entries: %i[max_items max_keys max_count entries],
        expires_in: %i[ttl default_ttl expires expiry expire_after],
        namespace: %i[prefix key_prefix], compress: %i[compression], shared: %i[share shared_path],
        profile: %i[profiling], password: %i[pass auth redis_password]
      }.flat_map { |name, mistakes| mistakes.product([name]) }.to_h.freeze

      # An unknown option stays, as in Rails, unless it is both a mistake and a secret.
      def self.without_mistakes(options)
        options.select do |name, value|
          meant = meant_by(name) or next true

          Log.warn("#{name}: is not an option, and has no effect. Did you mean #{meant}:?")
          !Secrets.option?(name, value)
        end
      end

      def self.meant_by(name)
        return if KNOWN.include?(name) || !name.is_a?(Symbol)

        plain = name.to_s.underscore.to_sym
        MEANT_BY[plain] || KNOWN.find { _1 == plain } || KNOWN.find { misspelling?(plain.to_s, _1.to_s) }
      end

      # One letter is added, dropped or changed, or two are swapped.
      def self.misspelling?(word, known)
        return false if known.size < 4

        head = word.chars.zip(known.chars).take_while { _1 == _2 }.size
        rest, wanted = [word, known].map { _1[head..] }
        rest[1..] == wanted || rest == wanted[1..] || (known.size > 4 && rest[1..] == wanted[1..]) ||
          "#{rest[1]}#{rest[0]}#{rest[2..]}" == wanted
      end
      private_class_method :misspelling?
    end
  end
end
