# frozen_string_literal: true

module FastCache
  # Memory as a copy of a remote store. It is loaded only for a store that has one.
  module Remote
    REDIS_STORES = %w[ActiveSupport::Cache::RedisCacheStore ActiveSupport::Cache::DeprecatedRedisCacheStore].freeze
    SOLID_CACHE_FILE = %r{/lib/solid_cache/store/\w+\.rb\z}

    # By name, since the gems that have these classes may not be loaded.
    def self.one_of?(object, names) = object.class.ancestors.any? { names.include?(_1.name) }

    def self.redis?(store) = one_of?(store, REDIS_STORES)

    # Whether the app, rather than a store that we know, has its own version of any of these methods.
    def self.overridden?(store, names)
      Guard::Overrides.on(store, names).any? do |method|
        !method.owner.name&.start_with?("FastCache::") && !SOLID_CACHE_FILE.match?(method.source_location&.first)
      end
    end

    # Whether Rails still has these methods, some of them private. If not, it says what is lost.
    def self.offers?(object, names, loss)
      missing = names.reject { object.respond_to?(_1, true) }
      if missing.any?
        Log.warn("#{object.class} in Rails #{ActiveSupport.version} has no #{missing.join(" or ")}, so #{loss}")
      end
      missing.empty?
    end
  end
  private_constant :Remote
end

require_relative "remote/settings"
