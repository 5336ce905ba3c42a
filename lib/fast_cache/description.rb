# frozen_string_literal: true

# What is under a key.
module FastCache
  # +entry+ has no value. +tags_hold+ is of no account if it has no tags.
  Description = Struct.new(:entry, :bytes, :tags_hold, :memory, :remote, :copy_age) do
    # What the table has, if that is an entry or a copy. The block says whether its tags hold.
    def self.in_table(table, key)
      parts, bytes, copy_age = table.describe(key)
      entry = Entry.new(*parts) if parts
      new(entry, bytes, entry.tags.nil? || yield(entry.tags), true, false, copy_age) if entry
    end

    # Why a read hits or misses.
    def state(lookup = nil)
      return :expired if entry.expired?
      return :invalidated unless tags_hold
      return :mismatched if lookup && !entry.matches?(lookup.version, lookup.tags)

      entry.stale? ? :stale : :fresh
    end

    def for(lookup)
      expires_at, stale_until = [entry.expires_at, entry.kept_until].map { _1 && Time.at(_1) }
      { state: state(lookup), bytes:, expires_at:, stale_until:, version: entry.version,
        tags: entry.tags && (tags_hold ? :valid : :invalidated), memory:, remote:, copy_age: copy_age&.round(3) }
    end
  end
  private_constant :Description
end
