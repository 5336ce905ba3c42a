# frozen_string_literal: true

module FastCache
  # State that must pass through one of Rails' methods on its way to a hook. Each fiber has at most one
  # scope at a time, so a call made inside another does not see the outer one's.
  module Scope
    KEY = :fast_cache_scope

    # One read. Rails removes an expired entry, or writes it back for its race window, in a second step.
    # This remembers what the first step found, so that the second cannot undo somebody else's write.
    class Reading
      # +quiet+ is a try at a hit in memory, which must count and change nothing.
      attr_reader :quiet
      # Whether Rails is dealing with an expired entry, and whether that turned out to have been replaced.
      attr_accessor :retiring, :renewed

      def initialize(backend, quiet)
        @backend = backend
        @quiet = quiet
        @key = @expires_at = nil
      end

      def found(backend, key, expires_at)
        return unless @backend.equal?(backend)

        @key = key
        @expires_at = expires_at
      end

      def found_expired?(backend, key)
        @backend.equal?(backend) && @key == key && !@expires_at.nil? && Native.reached?(@expires_at)
      end
    end

    # The write that follows a +fetch+ block. +stamps+ are its tags', from before that block ran.
    class Writing
      attr_accessor :stamps
    end

    # A read that takes a lease on its key, and then a write that is made under it. The key is the one
    # that reaches the backend, which an override may have renamed.
    class Leasing < Writing
      # +lease+ is nil if none could be had. +outcome+ is the backend's answer to the write.
      attr_reader :lease
      attr_accessor :outcome

      def initialize(backend)
        super()
        @backend = backend
      end

      def take(backend, key)
        return unless @key.nil? && @backend.equal?(backend)

        @key = key
        taken = backend.lease(key)
        taken.is_a?(Symbol) ? @outcome = taken : @lease = taken
      end

      # Only the first write to the key is under the lease.
      def covers?(backend, key) = @outcome.nil? && @backend.equal?(backend) && @key == key
    end

    # A call to a remote store. +key+ is that of a single read, and +loaded+ collects a multi read's entries.
    RemoteCall = Struct.new(:source, :key, :loaded)

    # Holds a fiber's scope. Setting a variable of this is several times cheaper than setting a fiber-local.
    class Slot
      attr_accessor :scope
    end

    def self.current = Thread.current[KEY]&.scope

    def self.quiet? = (scope = current).is_a?(Reading) && scope.quiet

    # As Cleanup.ensuring, without its closure: every read on the general path comes through here.
    def self.open(scope)
      slot = Thread.current[KEY] ||= Slot.new
      outer = slot.scope
      begin
        slot.scope = scope
        yield
      ensure
        slot.scope = outer
      end
    ensure
      slot.scope = outer if scope && slot&.scope.equal?(scope)
    end
  end
  private_constant :Scope
end
