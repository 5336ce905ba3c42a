# frozen_string_literal: true

require_relative "source"

module FastCache
  module Remote
    # Solid Cache as the Source.
    class SolidCache < Source
      def self.serves?(store) = store.class.ancestors.any? { _1.name == "SolidCache::Store" }

      def shards(keys) = keys.group_by { store.connections.assign([remote_key(_1)]).keys.first }
      def may_encrypt? = super || ::SolidCache.configuration.try(:encrypt?)
    end
  end
end
