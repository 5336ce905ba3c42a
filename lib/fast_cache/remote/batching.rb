# frozen_string_literal: true

module FastCache
  module Remote
    # For the Sources of stores that we know, which send many keys in one round trip. It has what Pages asks of
    # them, and what is usually the answer.
    module Batching
      HOOKS = %i[read_entry read_serialized_entry read_multi_entries write_entry write_serialized_entry
                 write_multi_entries normalize_key].freeze

      # An override may depend on what is current, such as a tenant, or treat one key otherwise than many.
      def serves_pages? = !Remote.overridden?(store, HOOKS)

      # Whether no listener can hear of its changes, so that copies last by Generations.
      def unreported? = true

      private

      # Whether a write or delete can take the option +also_delete+, in the same round trip.
      def deletes_along? = false

      # Whether a counter can never be a versioned entry.
      def raw_counters? = true

      def after_commit = yield

      # A host may have made one, and copied an entry, while the store was being cleared.
      def clear_generations(options) = calling { store.clear(options) }
    end
  end
end
