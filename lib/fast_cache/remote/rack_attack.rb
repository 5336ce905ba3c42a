# frozen_string_literal: true

module FastCache
  module Remote
    # Rack::Attack adds +raw: true+ only for RedisCacheStore's class name. So the bans and counts that it
    # left there are bare numbers, which it reads through this store as ordinary entries.
    module RackAttack
      NUMBER = /\A-?\d{1,19}\z/n

      def self.bare_number?(key, payload)
        key && defined?(::Rack::Attack.cache) && payload.is_a?(String) && payload.bytesize <= 20 &&
          payload.b.match?(NUMBER) && key.b.include?("#{::Rack::Attack.cache.prefix}:".b)
      end
    end
  end
end
