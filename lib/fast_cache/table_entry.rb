# frozen_string_literal: true

# The entries that the store makes itself.
module FastCache
  # An Entry read from the table. It skips Entry's keyword arguments and its +Time.now+.
  class TableEntry < ActiveSupport::Cache::Entry
    # Whether a read that asks for +version+ would use an entry that came from Rails' hooks.
    def self.hit?(entry, version = nil) = !entry.nil? && !entry.expired? && !entry.mismatched?(version)

    attr_accessor :expires_at

    def initialize(value, expires_at, version) # rubocop:disable Lint/MissingSuper
      @value = value
      @version = version
      @expires_at = expires_at
    end

    def expired? = @expires_at && Native.reached?(@expires_at)
  end

  # One whose value is the output of a coder.
  class CodedEntry < TableEntry; end
  private_constant :TableEntry
  private_constant :CodedEntry
end
