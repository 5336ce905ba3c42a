# frozen_string_literal: true

module FastCache
  module Store
    # Extends a store whose own options have +expires_at+. Rails turns only a call's into a TTL, which is all
    # that a remote looks for, and then raises on meeting the two together.
    module FixedExpiry
      # Redis refuses a TTL of zero.
      SHORTEST_TTL = 1e-9
      private_constant :SHORTEST_TTL

      private

      def merged_options(call_options)
        merged = super
        return merged unless merged[:expires_at]

        merged.except(:expires_at).merge(expires_in: [merged[:expires_at].to_f - Time.now.to_f, SHORTEST_TTL].max)
      end
    end
  end
end
