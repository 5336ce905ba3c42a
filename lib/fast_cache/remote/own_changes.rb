# frozen_string_literal: true

module FastCache
  module Remote
    # A process, and its host if they share a table, sees its own changes to a remote at once, through
    # whichever of its stores it makes them. +keys+ is nil for all of them.
    module OwnChanges
      COPIES = ObjectSpace::WeakMap.new
      LEASES = ObjectSpace::WeakMap.new
      # A lease is kept apart from its key's copy, which a late invalidation of an earlier change can drop at any time.
      LEASE_PREFIX = "\xFFlease:".b

      class << self
        def watch(copies:, leases:)
          COPIES[copies] = copies
          LEASES[leases] = leases
        end

        def lease_key(key) = LEASE_PREFIX + key.b

        # Leases end first, so that a holder who still has one after its write knows that it came first.
        def making(keys, &)
          end_leases(keys)
          outdating(keys, &)
        end

        # For a change that ends no lease. A call that fails may still have reached the remote.
        def outdating(keys, &) = Cleanup.ensuring(-> { remove(COPIES, keys) }, &)

        def end_leases(keys) = remove(LEASES, keys&.map { lease_key(_1) })

        private

        def remove(tables, keys)
          tables.keys.each { |table| keys ? keys.each { table.delete(_1) } : table.clear } # rubocop:disable Style/HashEachMethods -- another thread may add one
        end
      end
    end
  end
end
