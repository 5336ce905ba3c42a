# frozen_string_literal: true

module FastCache
  # State that must pass through one of Rails' methods. Each fiber has at most one scope at a time, so a call
  # made inside another does not see the outer one's. That of a write is its ticket, and that of a +write_multi+
  # is a Hash of tickets by key.
  module Scope
    KEY = Native::FastPath::SCOPE

    # One call that reads through the hooks, and what they have found for it.
    class Reading
      # +purpose+ is :read, :fetch, :latest, or :quiet for a try at a hit in memory that counts and changes nothing.
      attr_reader :purpose
      # The last that was read, before any override saw it. +tags+ has those of each key that may be a hit.
      attr_reader :key, :entry, :tags
      # An expired entry that is left for Fetch.
      attr_reader :deferred
      # Whether one that Rails went to remove had been replaced.
      attr_accessor :renewed
      # The caller's, if there is just one.
      attr_accessor :name

      def initialize(backend, purpose, ticket = nil)
        @backend = backend
        @purpose = purpose
        @ticket = ticket
        @key = @entry = @expires_at = @tags = @deferred = @renewed = @name = nil
      end

      def of?(backend) = @backend.equal?(backend)

      # The ticket is to have a lease on the first key that reaches the backend, which an override may have renamed.
      def take_ticket = @ticket.tap { @ticket = nil }

      def found(key, entry)
        @key = key
        @entry = entry
        @expires_at = entry&.expires_at # Rails changes the entry's own for a race window.
        (@tags ||= {})[key] = entry.tags if entry&.tags
      end

      def missed(key = @key) = @tags&.delete(key)

      # The key's entry if it was found expired, which Rails goes on to remove or write back. It is given once.
      def take_expired(key)
        return unless @key == key && @expires_at && Native.reached?(@expires_at)

        entry = Entry.new(@entry.value, @expires_at, *@entry.parts.drop(2))
        entry.bytes = @entry.bytes
        @expires_at = nil
        entry
      end

      def defer(shown)
        @deferred = restore(shown)
        @expires_at = nil
      end

      # What the hooks have made of the last entry, with the window and tags that they were not shown.
      def restore(shown)
        Entry.new(shown.value, shown.expires_at, shown.version, @entry&.kept_until, @entry&.tags) if shown
      end
    end

    # The way from a block to the public +write+ or +write_multi+ of its value. +tickets+ are by name.
    Saving = Struct.new(:table, :tickets)

    def self.current = Thread.current[KEY]

    def self.reading(backend)
      scope = current
      scope if scope.is_a?(Reading) && scope.of?(backend)
    end

    # As Cleanup.ensuring, without its closure: every call on the general path comes through here.
    def self.open(scope)
      thread = Thread.current
      outer = thread[KEY]
      begin
        is_open = true
        thread[KEY] = scope
        yield
      ensure
        thread[KEY] = outer
        is_open = false
      end
    ensure
      thread[KEY] = outer if is_open
    end
  end
  private_constant :Scope
end
