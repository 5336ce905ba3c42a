# frozen_string_literal: true

require "uri"
require_relative "backend"
require_relative "identity"
require_relative "memcached"
require_relative "redis/invalidator"
require_relative "redis/fleet_lock"
require_relative "redis/source"
require_relative "solid_cache"

module FastCache
  module Remote
    # Divides a store's options between memory and the remote, and builds the remote.
    class Settings
      Options = Config::Options
      UNIVERSAL = ActiveSupport::Cache::UNIVERSAL_OPTIONS
      ON_REDIS_CLIENT = ActiveSupport.version >= Gem::Version.new("8.2.0.a")
      SCHEMES = %w[redis rediss unix].freeze
      # A password may have a comma too.
      BETWEEN_URLS = %r{\s*,\s*(?=(?:rediss?|unix)://|/[^@]*\z|/[^@]*,)}i

      # +addresses+ names the options that say where the remote is.
      def initialize(options, addresses)
        @options = options
        @addresses = addresses
        @store = addresses.include?(:remote) ? other_store : redis_store
      end

      # Those of the store in front. Long keys are the remote's to shorten.
      def store_options
        options = @store.options.slice(*UNIVERSAL).merge(@options.slice(*Options.of(:store, :rails), *UNIVERSAL))
        options = options.except(*Options.of(:coding),
                                 :max_key_size).merge(coder: @store.instance_variable_get(:@coder))
        UNIVERSAL.include?(:max_key_size) ? options.merge(max_key_size: false) : options
      end

      # The block is given the remote's events.
      def source(&)
        kind = [Redis::Source, Memcached, SolidCache].find { _1.serves?(@store) } || Source
        kind.new(@store, owned: owned?, &)
      end

      def identity(source)
        if @store.is_a?(ActiveSupport::Cache::MemoryStore)
          raise ArgumentError, "shared: cannot be used with a MemoryStore as remote:, since each process has its own"
        end

        Identity.digest(source.place, store_options[:namespace])
      end

      # The same for stores that were given the same remote.
      def origin = @options.slice(*@addresses, :port, :db).hash

      def backend(table, source, views:, **terms)
        unless source.is_a?(Redis::Source)
          return Backend.new(table, source, Invalidator.new(table, source, **terms), nil, views:)
        end

        invalidator = Redis::Invalidator.new(table, source, namespace: store_options[:namespace], **terms)
        Backend.new(table, source, invalidator, Redis::FleetLock.maker(table, source, invalidator), views:)
      end

      private

      def other_store
        misplaced = (@addresses - [:remote]) + (Options.of(:coding) & @options.keys)
        raise ArgumentError, "With remote:, give #{misplaced.join(" and ")} to the remote store" if misplaced.any?

        store = look_up(@options[:remote])
        return store if store.is_a?(ActiveSupport::Cache::Store)

        raise ArgumentError, "remote must be a cache store, or a Symbol or Array that names one (got a #{store.class})"
      end

      def look_up(remote)
        ActiveSupport::Cache.lookup_store(remote)
      rescue RuntimeError => e
        raise unless e.cause.is_a?(LoadError)

        raise ArgumentError, "remote must name a cache store that can be loaded (#{e.message})"
      end

      def redis_store
        if @addresses.include?(:client) && !ON_REDIS_CLIENT
          raise ArgumentError, "client: needs Rails 8.2. With Rails #{ActiveSupport.version}, give url: or redis:"
        end

        load_gem("connection_pool")
        load_gem(ON_REDIS_CLIENT && !@addresses.include?(:redis) ? "redis-client" : "redis")
        options = redis_options
        options[:url] = urls.then { _1.one? ? _1.first : _1 } if @addresses.include?(:url)
        # Before 8.0, Rails would put the pool inside another.
        options = { pool: false, **options } if options[:redis].instance_of?(ConnectionPool)
        ActiveSupport::Cache.lookup_store(:redis_cache_store, options)
      end

      # The client would raise on its first use for any option that it does not know.
      def redis_options
        unknown = @options.keys - Options::ALL.keys - UNIVERSAL
        unused = unknown - client_keywords(unknown)
        unused.reject { Config::Arguments.meant_by(_1) }.each do |name|
          Log.warn("#{name}: is not an option of the store or of Redis, and has no effect")
        end
        @options.slice(*UNIVERSAL, *Options.of(:coding, :redis), *@addresses, *(unknown - unused))
      end

      # redis-rb 4 takes anything.
      def client_keywords(names)
        return names if defined?(::Redis::VERSION) && ::Redis::VERSION.to_i < 5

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

      def urls
        given = Array(@options[:url]).flat_map { _1.to_s.strip.split(BETWEEN_URLS) }
        given.map { _1.start_with?("/") ? "unix://#{_1}" : _1 }.each { check_url(_1) }
      end

      # The client's own complaint would quote the password.
      def check_url(url)
        uri = URI(url)
        raise URI::InvalidURIError unless SCHEMES.include?(uri.scheme)
        raise URI::InvalidURIError unless uri.scheme == "unix" || uri.path.match?(%r{\A/?\d*/?\z})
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
