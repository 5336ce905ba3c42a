# frozen_string_literal: true

# The entries that the store makes itself.
module FastCache
  # An Entry read from the table. It skips Entry's keyword arguments and its +Time.now+.
  class TableEntry < ActiveSupport::Cache::Entry
    # Whether a read that asks for +version+ would use an entry that came from Rails' hooks.
    def self.hit?(entry, version = nil) = !entry.nil? && !entry.expired? && !entry.mismatched?(version)

    def self.extended?(entry) = entry.is_a?(TableEntry) && !entry.stamps.nil?

    # As Rust takes it.
    def self.parts_of(entry)
      parts = [entry.value, entry.expires_at, entry.version]
      extended?(entry) ? parts.push(entry.fresh_until, entry.stamps) : parts
    end

    attr_accessor :expires_at
    # An extended entry has +stamps+, which are each tag's key and the number that it must hold. With
    # +fresh_until+, it is an old value from then until +expires_at+.
    attr_reader :fresh_until, :stamps

    def initialize(value, expires_at, version, fresh_until = nil, stamps = nil) # rubocop:disable Lint/MissingSuper
      @value = value
      @version = version
      @expires_at = expires_at
      return unless stamps

      @fresh_until = fresh_until
      @stamps = stamps
    end

    def expired? = @expires_at && Native.reached?(@expires_at)
  end

  # One whose value is the output of a coder.
  class CodedEntry < TableEntry; end

  private_constant :TableEntry
  private_constant :CodedEntry
end
