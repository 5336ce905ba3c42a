# frozen_string_literal: true

require_relative "listener"
require_relative "fill_ticket"

module FastCache
  module Remote
    # Turns what the listeners hear into how far the copies are trusted.
    #
    #   :idle        not used yet in this process      nothing is served
    #   :connecting  notices may have been missed      nothing is served
    #   :listening   every server reports changes      served for max_staleness after the last answered ping
    #   :untracked   some server never will            each copy is served for max_staleness
    class Coherence
      SERVING = %i[listening untracked].freeze
      ALL = ObjectSpace::WeakMap.new

      # Every store drops these keys, or all if nil, so that a process sees its own writes through any of them.
      def self.changed_here(keys)
        ALL.keys.each { _1.drop(keys) } # rubocop:disable Style/HashEachMethods -- another thread may add one
      end

      attr_accessor :invalidations

      def initialize(copies, adapter, namespace:, max_staleness:, max_local_age:)
        @copies = copies
        @adapter = adapter
        @prefix = (namespace.is_a?(String) || namespace.is_a?(Symbol) ? "#{namespace}:" : "").b
        @max_staleness = max_staleness
        @max_local_age = max_local_age
        @invalidations = 0
        @lock = Mutex.new
        forget
        ALL[self] = self
      end

      def stop
        @lock.synchronize { @listeners.tap { forget } }.each(&:stop)
      end

      # In a forked child. While it held the listeners' sockets, Redis would go on buffering notices for them.
      def leave_to_parent
        @listeners.each(&:abandon)
        forget
      end

      def forget
        @pid = @error = nil
        @listeners = []
        enter(:idle)
      end

      def ticket(key)
        start
        ticket_for(key)
      end

      def tickets(keys)
        start
        keys.map { ticket_for(_1) }
      end

      # Returns how many copies went.
      def drop(keys) = keys ? keys.count { @copies.invalidate(_1) } : @copies.invalidate_all

      def notice(keys)
        count = drop(keys)
        @invalidations += count
      end

      # Called by a listener whose state or last answered ping has changed.
      def heard_from(listener)
        @lock.synchronize { review if @listeners.include?(listener) }
      end

      def stats
        late = @state == :listening && @trusted_until <= Native.uptime
        { invalidations:, listener: late ? :late : @state, listener_error: @error }
      end

      def inspect = "#<fast_cache coherence #{@state}>"

      private

      # The token comes first, so that any later change of state voids it.
      def ticket_for(key)
        token = @copies.token(key)
        state = @state
        return FillTicket.new(token, @max_local_age, true) if state == :listening && covers?(key)

        FillTicket.new((token if SERVING.include?(state)), [@max_staleness, @max_local_age].min, false)
      end

      # Listeners start with the first read, so that a process that never reads has none.
      def start
        return if started? || @lock.owned?

        Cleanup.ensuring(-> { @lock.unlock if @lock.owned? }) do
          start_listeners if @lock.try_lock && !started?
        end
      end

      # Something else may have killed a thread.
      def started? = @pid == Process.pid && @listeners.all?(&:alive?)

      def covers?(key) = (key.ascii_only? ? key : key.b).start_with?(@prefix) && @adapter.hears_of?(key)

      def start_listeners
        @listeners.each(&:stop)
        return unless (servers = find_servers)

        Thread.handle_interrupt(Object => :never) do
          @listeners = servers.map { Listener.new(self, _1, prefix: @prefix, max_staleness: @max_staleness) }
          servers.empty? ? untracked("#{@adapter.store.class} or its client cannot report changes") : enter(:connecting)
          @listeners.each(&:start)
          @pid = Process.pid
        end
      end

      def find_servers
        @adapter.servers
      rescue NameError => e
        Log.warn_once("the Redis client lacks something that tracking needs (#{e.message})")
        []
      end

      def review
        @error = @listeners.filter_map(&:error).first
        states = @listeners.map(&:state)
        return enter(:connecting) if states.include?(:connecting)
        return untracked(@error) if states.include?(:untracked)

        enter(:listening, @listeners.map(&:heard_at).min + @max_staleness)
      end

      def untracked(reason)
        @error = reason
        enter(:untracked, Float::INFINITY)
        return if @warned

        @warned = true
        Log.warn("#{reason}, so local copies are kept for at most #{@max_staleness} s")
      end

      def enter(state, trusted_until = 0.0)
        unless state == @state && state != :idle
          @copies.trust_until(0.0)
          @state = state
          @copies.invalidate_all
        end
        @copies.trust_until(@trusted_until = trusted_until)
      end
    end
  end
end
