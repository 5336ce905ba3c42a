# frozen_string_literal: true

require "uri"
require_relative "redis_adapter"
require_relative "tier"

module FastCache
  module Remote
    # Divides a store's options between memory and the remote, and builds the tier.
    class Settings
      OWN = %i[size max_entries shared freeze single_flight instrument local max_staleness max_local_age].freeze
      CODING = %i[coder serializer compressor].freeze
      SHARED = (ActiveSupport::Cache::UNIVERSAL_OPTIONS - CODING).freeze
      ON_REDIS_CLIENT = ActiveSupport.version >= Gem::Version.new("8.2.0.a")
      SCHEMES = %w[redis rediss unix].freeze
      DEFAULT_SECONDS = { max_staleness: 1, max_local_age: 60 }.freeze

      def initialize(options, naming_remote)
        @options = options
        @naming_remote = naming_remote
        @given = naming_remote.reject { [nil, false, "", []].include?(options[_1]) }
        @seconds = DEFAULT_SECONDS.to_h { |name, default| [name, seconds(name, options[name] || default)] }
        @store = build_store
        @adapter = @store && (RedisAdapter.serves?(@store) ? RedisAdapter : StoreAdapter).new(@store, owned: owned?)
      end

      # nil if the address is blank, as when its environment variable is not set.
      def tier(table)
        return unless @store

        Tier.new(table, @adapter, namespace: store_options[:namespace], **@seconds)
      end

      def store_options
        return @options.slice(*OWN, *SHARED, *CODING) unless @store

        options = @store.options.slice(*SHARED).merge(@options.slice(*OWN, *SHARED), coder: @adapter.coder)
        # Long keys are the remote's to shorten.
        SHARED.include?(:max_key_size) ? options.merge(max_key_size: false) : options
      end

      private

      def seconds(name, value)
        Limit.seconds(name, value).tap do |seconds|
          raise ArgumentError, "#{name} must be more than 0, and finite" unless seconds.positive? && seconds.finite?
        end
      end

      def build_store
        return other_store if @given.include?(:remote)
        return redis_store if @given.any?

        Log.logger&.warn("fast_cache_store: the remote's address is blank, so each process has its own cache")
        nil
      end

      def other_store
        misplaced = (@given - [:remote]) + (CODING & @options.keys)
        raise ArgumentError, "With remote:, give #{misplaced.join(" and ")} to the remote store" if misplaced.any?

        store = ActiveSupport::Cache.lookup_store(@options[:remote])
        return store if store.is_a?(ActiveSupport::Cache::Store)

        raise ArgumentError, "remote must be a cache store, or a Symbol or Array that names one (got a #{store.class})"
      end

      def redis_store
        if @given.include?(:client) && !ON_REDIS_CLIENT
          raise ArgumentError, "client: needs Rails 8.2. With Rails #{ActiveSupport.version}, give url: or redis:"
        end

        load_gem("connection_pool")
        load_gem(ON_REDIS_CLIENT && !@given.include?(:redis) ? "redis-client" : "redis")
        Array(@options[:url]).each { check_url(_1) } if @given.include?(:url)
        options = @options.except(*OWN, *(@naming_remote - @given))
        # Before 8.0, Rails would put the pool inside another.
        options = { pool: false, **options } if options[:redis].instance_of?(ConnectionPool)
        ActiveSupport::Cache.lookup_store(:redis_cache_store, options)
      end

      def load_gem(name)
        require name
      rescue LoadError => e
        raise LoadError, "fast_cache_store needs the #{name} gem to reach Redis: add `gem \"#{name}\"` to your " \
                         "Gemfile (#{e.message})"
      end

      # The client's own complaint would quote the password.
      def check_url(url)
        raise URI::InvalidURIError unless SCHEMES.include?(URI(url).scheme)
      rescue URI::InvalidURIError, ArgumentError
        raise ArgumentError, "url must be a valid redis://, rediss:// or unix:// URL, with any special characters " \
                             "in its password percent-encoded", cause: nil
      end

      # Whether nothing else in the program has the remote's connections.
      def owned?
        given = @options.values_at(:redis, :client).flat_map { _1.is_a?(Array) ? _1 : [_1] }
        !@store.equal?(@options[:remote]) && given.all? { _1.nil? || _1.is_a?(Proc) || _1.respond_to?(:new_pool) }
      end
    end
  end
end
