# frozen_string_literal: true

module FastCache
  module Remote
    # An entry that was live when it was found. Were it to expire a moment later, Rails would delete
    # or rewrite the remote's entry, which may be newer.
    class LiveEntry < Store::StoredEntry
      def expired? = false
    end
  end
end
