# frozen_string_literal: true

require "weakref"
require_relative "../invalidator"
require_relative "listener"

module FastCache
  module Remote
    module Redis
      # An Invalidator that hears of Redis's changes. Each process that fills copies has a Listener, and one of
      # those that share a table has the listener lock.
      class Invalidator < Remote::Invalidator
        def initialize(table, source, namespace:, **)
          super(table, source, **)
          @prefix = (namespace.is_a?(String) || namespace.is_a?(Symbol) ? "#{namespace}:" : "").b
          @lock = Mutex.new
          @unserved = CopyPolicy.new(@max_staleness, -Float::INFINITY).freeze
          @servers = @listener = nil
        end

        # Something else may have killed the listener's thread.
        def start(key)
          return if @listener&.alive?

          alone { start_listener(key) } unless @servers&.empty?
          super if @servers&.empty?
        end

        def stop
          @lock.synchronize { @listener&.stop }
          @servers&.close
          super
        end

        # In a forked child. While it held the listener's sockets, Redis would go on buffering invalidations for them.
        def after_fork
          @listener&.abandon
          @listener = nil
          @status.listener_resigned
          super
        end

        def policy(keys)
          return @unserved unless (view = @servers&.view)
          return policy_from(view, nil) unless @source.hears_of?(keys)

          policy_from(view, @prefix)
        end

        # Of the servers that the store's own connections reach.
        def server_ids
          info = @source.stats
          [info, *info.values.grep(Hash)].filter_map { _1["run_id"] }
        end

        private

        def policy_from(view, prefix)
          age = @chosen_age || (Audit.longest_age(@table) if state == :listening) || USUAL_AGE
          CopyPolicy.new(@max_staleness, age, view.digest, prefix, view.asked_at)
        end

        # Runs the block, unless another caller is at it or has started a listener meanwhile.
        def alone
          return if @lock.owned?

          Cleanup.ensuring(-> { @lock.unlock if @lock.owned? }) { yield if @lock.try_lock && !@listener&.alive? }
        end

        def start_listener(key)
          return if (@servers ||= find_servers).nil? || @servers.empty?

          Thread.handle_interrupt(Object => :never) do
            @listener = Listener.new(@table, @servers, @status, canary_prefix: canary_prefix(key), shared: @shared)
            @listener.start(WeakRef.new(self))
          end
        end

        # An ACL may allow only the app's keys. With a namespace Proc, a key shows what those look like.
        def canary_prefix(key) = @prefix.empty? ? key.b[/\A.{0,200}:/mn] || "" : @prefix

        def find_servers
          @source.servers(prefix: @prefix, max_staleness: @max_staleness)
        rescue NameError => e
          Log.warn_once("the Redis client lacks something that tracking needs (#{e.message})")
          Servers.new([], prefix: @prefix, max_staleness: @max_staleness)
        end
      end
    end
  end
end
