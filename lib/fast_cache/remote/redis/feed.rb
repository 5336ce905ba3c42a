# frozen_string_literal: true

require_relative "../feed"
require_relative "listener"

module FastCache
  module Remote
    module Redis
      # A Feed with a listener for each of Redis's servers.
      class Feed < Remote::Feed
        def initialize(table, source, namespace:, **)
          @prefix = (namespace.is_a?(String) || namespace.is_a?(Symbol) ? "#{namespace}:" : "").b
          @lock = Mutex.new
          super(table, source, **)
        end

        def start
          return if started? || @lock.owned?

          Cleanup.ensuring(-> { @lock.unlock if @lock.owned? }) { start_listeners if @lock.try_lock && !started? }
        end

        def stop = @lock.synchronize { @listeners.tap { reset } }.each(&:stop)

        # In a forked child. While it held the listeners' sockets, Redis would go on buffering notices for them.
        def leave_to_parent
          @listeners.each(&:abandon)
          reset
        end

        def term_for(key, now)
          @state == :listening && covers?(key) ? Term.new(now, now + @max_local_age, true) : super
        end

        # A listener's notice. +keys+ is nil for a flush.
        def invalidate(keys)
          dropped = keys ? keys.count { @table.delete(_1) } : @table.stats[:entries].tap { @table.clear }
          @table.count_invalidations(dropped)
        end

        # Called by a listener whose state or last answered ping has changed.
        def heard_from(listener) = @lock.synchronize { review if @listeners.include?(listener) }

        private

        def reset
          @pid = nil
          @listeners = []
          super
        end

        # Something else may have killed a thread.
        def started? = @pid == Process.pid && @listeners.all?(&:alive?)

        def covers?(key) = (key.ascii_only? ? key : key.b).start_with?(@prefix) && @source.hears_of?(key)

        def start_listeners
          @listeners.each(&:stop)
          return unless (servers = find_servers)

          Thread.handle_interrupt(Object => :never) do
            @listeners = servers.map { Listener.new(self, _1, prefix: @prefix, max_staleness: @max_staleness) }
            servers.empty? ? cannot_listen : enter(:connecting)
            @listeners.each(&:start)
            @pid = Process.pid
          end
        end

        def find_servers
          @source.servers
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
      end
    end
  end
end
