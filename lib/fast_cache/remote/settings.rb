# frozen_string_literal: true

require "uri"
require_relative "redis_adapter"
require_relative "tier"

module FastCache
  module Remote
    # Divides a store's options between memory and the remote, and builds the tier.
    class Settings
      include Store::OptionNames

      ON_REDIS_CLIENT = ActiveSupport.version >= Gem::Version.new("8.2.0.a")
      SCHEMES = %w[redis rediss unix].freeze
      DEFAULT_SECONDS = { max_staleness: 1.0, max_local_age: 60.0 }.freeze

      def initialize(options)
        @options = options
        @given = NAMING_REMOTE.reject { [nil, false, "", []].include?(options[_1]) }
        @store = build_store
        @adapter = @store && (RedisAdapter.serves?(@store) ? RedisAdapter : StoreAdapter).new(@store, owned: owned?)
      end

      # nil if the address is blank, as when its environment variable is not set.
      def tier(table)
        return unless @store

        seconds = DEFAULT_SECONDS.to_h { |name, default| [name, @options[name] || default] }
        Tier.new(table, @adapter, namespace: store_options[:namespace], **seconds)
      end

      def store_options
        return @options.slice(*OF_FRONT) unless @store

        options = @store.options.slice(*UNIVERSAL).merge(@options.slice(*OF_FRONT - CODING), coder: @adapter.coder)
        # Long keys are the remote's to shorten.
        UNIVERSAL.include?(:max_key_size) ? options.merge(max_key_size: false) : options
      end

      private

      def build_store
        return other_store if @given.include?(:remote)
        return redis_store if @given.any?

        Log.warn("the remote's address is blank, so each process has its own cache") unless @options[:shared]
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
        options = redis_options
        # Before 8.0, Rails would put the pool inside another.
        options = { pool: false, **options } if options[:redis].instance_of?(ConnectionPool)
        ActiveSupport::Cache.lookup_store(:redis_cache_store, options)
      end

      # The client would raise on its first use for any option that it does not know.
      def redis_options
        options = @options.except(*OWN, *OF_CALLS, *(NAMING_REMOTE - @given))
        unknown = options.keys - CODING - UNIVERSAL - NAMING_REMOTE - OF_REDIS - client_keywords(options)
        unwarned = unknown.reject { Store::OptionNames.meant_by(_1) }
        unwarned.each { Log.warn("#{_1}: is not an option of the store or of Redis, and has no effect") }
        options.except(*unknown)
      end

      # redis-rb 4 takes anything.
      def client_keywords(options)
        return options.keys if defined?(::Redis::VERSION) && ::Redis::VERSION.to_i < 5

        configs = [RedisClient::Config, RedisClient::SentinelConfig].flat_map(&:ancestors)
        configs.select { _1.private_method_defined?(:initialize, false) }
               .flat_map { _1.instance_method(:initialize).parameters.map(&:last) }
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
