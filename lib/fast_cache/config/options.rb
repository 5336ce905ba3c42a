# frozen_string_literal: true

module FastCache
  module Config
    # Every option that a store knows. An option that is left out, or nil, has its default.
    module Options
      # +kind+ is the method of Kinds that reads it. +mistakes+ are other names that people give it.
      # With +keeps_nil+, nil has a meaning of its own. +owner+ says where it applies:
      #
      #   :store    to this store, and never to its remote
      #   :rails    to Rails' base class, and so to each call
      #   :coding   to whichever store holds the entries
      #   :address  it names a remote
      #   :redis    to Rails' Redis store and its client
      Option = Data.define(:name, :owner, :kind, :default, :keeps_nil, :mistakes)

      def self.row(name, owner, kind = :anything, default: nil, keeps_nil: false, mistakes: [])
        [name, Option.new(name:, owner:, kind:, default:, keeps_nil:, mistakes:)]
      end
      private_class_method :row

      ALL = [
        row(:size, :store, :bytes, default: 32 * 1024 * 1024,
                                   mistakes: %i[max_size max_bytes max_memory maxmemory memory memory_limit
                                                cache_size capacity]),
        row(:max_entries, :store, :count, mistakes: %i[max_items max_keys max_count entries]),
        row(:shared, :store, :place, default: false, mistakes: %i[share shared_path]),
        row(:metrics, :store, :place, default: false, mistakes: %i[metric prometheus]),
        row(:profile, :store, :boolean, default: false, mistakes: %i[profiling]),
        row(:freeze, :store, :boolean, default: false),
        row(:single_flight, :store, :boolean, default: false),
        row(:stale_if_error, :store, :window, mistakes: %i[stale_on_error]),
        row(:stale_while_revalidate, :store, :window, mistakes: %i[stale_while_refresh]),
        row(:tags, :store, :for_one_call),
        row(:refresh_later, :store, :for_one_call),
        row(:views, :store, :boolean, default: false, mistakes: %i[view fragments]),
        row(:instrument, :store, :instrument, default: true),
        row(:local, :store, :boolean, default: true),
        row(:max_staleness, :store, :period, default: 1.0),
        row(:max_local_age, :store, :period),
        row(:max_prune_time, :store, :duration),

        row(:namespace, :rails, keeps_nil: true, mistakes: %i[prefix key_prefix]),
        row(:expires_in, :rails, :duration, keeps_nil: true, mistakes: %i[ttl default_ttl expires expiry expire_after]),
        row(:expire_in, :rails, :duration),
        row(:expired_in, :rails, :duration),
        row(:expires_at, :rails, :time),
        row(:race_condition_ttl, :rails, :duration),
        row(:compress, :rails, :boolean, mistakes: %i[compression]),
        row(:compress_threshold, :rails, :threshold),
        row(:max_key_size, :rails, :key_size),
        row(:version, :rails),
        row(:skip_nil, :rails, :boolean),
        row(:force, :rails, :boolean),
        row(:raw, :rails, :boolean),
        row(:unless_exist, :rails, :boolean),

        row(:coder, :coding, :coder, keeps_nil: true),
        row(:serializer, :coding, :serializer),
        row(:compressor, :coding, :compressor, keeps_nil: true),

        row(:url, :address, :url, keeps_nil: true,
                                  mistakes: %i[redis_url urls redis_urls uri redis_uri cache_url server servers
                                               address]),
        row(:redis, :address, :client, keeps_nil: true),
        row(:client, :address, :client, keeps_nil: true),
        row(:remote, :address, :remote, keeps_nil: true),
        row(:host, :address, :text, keeps_nil: true),
        row(:path, :address, :text, keeps_nil: true),
        row(:sentinels, :address, :list, keeps_nil: true),

        row(:error_handler, :redis, :callable, keeps_nil: true),
        row(:pool, :redis, :pool, keeps_nil: true),
        row(:pool_size, :redis, :count),
        row(:pool_timeout, :redis, :duration),
        row(:port, :redis, :whole),
        row(:db, :redis, :whole),
        row(:username, :redis),
        row(:password, :redis, mistakes: %i[pass auth redis_password]),
        row(:name, :redis),
        row(:role, :redis, :symbol),
        row(:sentinel_username, :redis),
        row(:sentinel_password, :redis),
        row(:timeout, :redis, :duration),
        row(:connect_timeout, :redis, :duration),
        row(:read_timeout, :redis, :duration),
        row(:write_timeout, :redis, :duration),
        row(:reconnect_attempts, :redis, :attempts),
        row(:ssl, :redis, :boolean),
        row(:ssl_params, :redis, :settings),
        row(:driver, :redis, :symbol),
        row(:protocol, :redis, :whole),
        row(:id, :redis),
        row(:inherit_socket, :redis, :boolean),
        row(:middlewares, :redis, :list),
        row(:custom, :redis),
        row(:circuit_breaker, :redis, :settings),
        row(:ring, :redis),
        row(:tag, :redis)
      ].to_h.freeze

      def self.[](name) = ALL[name]

      def self.of(*owners) = ALL.each_value.select { owners.include?(_1.owner) }.map(&:name)
    end
  end
end
