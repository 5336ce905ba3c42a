# frozen_string_literal: true

module FastCache
  # An Entry read from the table. It skips Entry's keyword arguments and its +Time.now+.
  class TableEntry < ActiveSupport::Cache::Entry
    # Whether a read that asks for +version+ would use an entry that came from Rails' hooks.
    def self.hit?(entry, version = nil) = !entry.nil? && !entry.expired? && !entry.mismatched?(version)

    def initialize(value, expires_at, version) # rubocop:disable Lint/MissingSuper
      @value = value
      @version = version
      @created_at = 0.0
      @expires_in = expires_at
    end

    def expired? = @expires_in && Native.reached?(@expires_in)
  end

  # One whose value is the output of a coder.
  class CodedEntry < TableEntry; end
  private_constant :TableEntry, :CodedEntry
end
