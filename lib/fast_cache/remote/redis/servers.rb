# frozen_string_literal: true

require "zlib"
require_relative "sentinel"

module FastCache
  module Remote
    module Redis
      # The servers that a listener must hear, as the store's own connections name them.
      class Servers
        SETTINGS = %i[password db ssl ssl_params id connect_timeout read_timeout write_timeout].freeze
        PINGS_PER_STALENESS = 4
        LONGEST_PING_INTERVAL = 5.0

        # Where they are. +asked_at+ is when Sentinel said so, if any is behind one. A copy is tracked only
        # if its reader and the listener have the same +digest+.
        View = Data.define(:addresses, :asked_at, :digest)

        # Each of a pool's connections may be to a different replica.
        def self.can_report?(config)
          !config.nil? && (!config.sentinel? || config.instance_variable_get(:@role) == :master)
        end

        def self.name_of(config)
          return [config.host, config.port, config.path] unless config.sentinel?

          [config.name, *config.sentinels.map { [_1.host, _1.port] }.sort]
        end

        attr_reader :prefix, :max_staleness, :ping_every

        def initialize(configs, prefix:, max_staleness:)
          @configs = configs.uniq { Servers.name_of(_1) }
          @prefix = prefix
          @max_staleness = max_staleness
          @ping_every = [max_staleness / PINGS_PER_STALENESS, LONGEST_PING_INTERVAL].min
          @sentinels = @configs.select(&:sentinel?).to_h { [_1.name, Sentinel.new(_1, @ping_every)] }
          @fixed_view = (view_by(:ask) unless sentinel?)
        end

        def empty? = @configs.empty?
        def sentinel? = !@sentinels.empty?

        # For a read. It is nil while Sentinel cannot be reached.
        def view = @fixed_view || view_by(:recent)
        def view! = @fixed_view || view_by(:ask)

        # Whether one of the store's connections now leads to the master.
        def follow(client) = !client.config.sentinel? || @sentinels.fetch(client.config.name).follow(client)

        # For a listener: Ruby's driver, whose socket can be had, and RESP2 at first, which every server speaks.
        def configs(view)
          @configs.zip(view.addresses).map do |config, (host, port, path)|
            username = config.username unless config.username == "default"
            settings = SETTINGS.to_h { [_1, config.public_send(_1)] }.merge(path ? { path: } : { host:, port: })
            RedisClient.config(**settings, username:, driver: :ruby, protocol: 2)
          end
        end

        def close = @sentinels.each_value(&:close)

        private

        def view_by(question)
          answers = @sentinels.transform_values(&question)
          return if answers.value?(nil)

          addresses = @configs.map { _1.sentinel? ? answers[_1.name].master : Servers.name_of(_1) }
          digest = (Zlib.crc32([addresses, @prefix].inspect) % (1 << Native::ListenerLock::SERVERS_BITS)) | 1
          View.new(addresses, answers.values.map(&:asked_at).min, digest)
        end
      end
    end
  end
end
