# frozen_string_literal: true

# Entries, and what a call asks of them.
module FastCache
  # An entry as a backend gives it. It skips the keyword arguments of Rails' own, and its +Time.now+.
  class Entry < ActiveSupport::Cache::Entry
    # The same for any entry.
    def self.of(entry) = entry.is_a?(Entry) ? entry : new(entry.value, entry.expires_at, entry.version)

    attr_reader :value
    # As Redis has it, if that is where it came from.
    attr_accessor :bytes
    attr_accessor :expires_at
    # With +kept_until+, it is a stale value from +expires_at+ until then. +tags+ is nil, or has each tag's key
    # and the version that the tag must hold.
    attr_reader :kept_until, :tags

    def initialize(value, expires_at, version, kept_until = nil, tags = nil) # rubocop:disable Lint/MissingSuper
      @value = value
      @expires_at = expires_at
      @version = version
      @kept_until = kept_until
      @tags = tags
    end

    # Whether it answers a read. A backend gives only entries whose own tags hold.
    def hit?(version = nil, tags = nil) = !reached?(@expires_at) && matches?(version, tags)

    def matches?(version, tags) = !(version && mismatched?(version)) && (tags.nil? || tagged?(tags))

    # Whether it has each of these, which are tags' keys.
    def tagged?(tags) = tags.all? { @tags&.key?(_1) }

    # Rails removes an entry that says so, so a stale one does not.
    def expired? = reached?(@kept_until || @expires_at)

    def stale? = !@kept_until.nil? && reached?(@expires_at)

    # Whether it is still kept, and has been stale for less than +seconds+.
    def stale_within?(seconds) = stale? && !expired? && !reached?(@expires_at + seconds)

    def extended? = !(@kept_until || @tags).nil?

    # As Rust takes it.
    def parts = [@value, @expires_at, @version, @kept_until, @tags]

    def with_value(value, kind = Entry) = kind.new(value, @expires_at, @version, @kept_until, @tags)

    # It has neither the tags nor the window.
    def to_rails = ActiveSupport::Cache::Entry.new(@value, expires_at: @expires_at, version: @version)

    private

    def reached?(time) = !time.nil? && Native.reached?(time)
  end

  # One whose value is the output of a coder.
  class CodedEntry < Entry; end

  # What a call asks for. +name+ is the caller's own, and +tags+ are the keys of those that it names.
  Lookup = Struct.new(:name, :key, :version, :tags) do
    def hit?(entry) = entry ? entry.hit?(version, tags) : false
  end

  private_constant :Entry, :CodedEntry, :Lookup
end
