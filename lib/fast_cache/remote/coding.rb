# frozen_string_literal: true

module FastCache
  module Remote
    # What can be told of the way that a remote store turns entries into bytes.
    module Coding
      class << self
        # Whether its entries start as those of Rails' own formats do.
        def standard?(store)
          coder = store.instance_variable_get(:@coder)
          (coder.instance_of?(ActiveSupport::Cache::Coder) || built_in?(coder)) &&
            !Remote.overridden?(store, %i[serialize_entry deserialize_entry])
        end

        # A serializer or a compressor of the app's own can encrypt, as a coder can.
        def may_encrypt?(store)
          coder = store.instance_variable_get(:@coder)
          parts = %i[@serializer @compressor].map { coder.instance_variable_get(_1) }
          !standard?(store) || !parts.all? { built_in?(_1) }
        end

        private

        def built_in?(part)
          part.nil? || part.equal?(Marshal) ||
            (part.is_a?(Module) && part.name&.match?(/\A(Zlib|JSON|ActiveSupport::.*)\z/)) || false
        end
      end
    end
  end
end
