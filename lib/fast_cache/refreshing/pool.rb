# frozen_string_literal: true

require "concurrent"
require_relative "context"

module FastCache
  # Running a +fetch+ block in the background, for +stale_while_revalidate+.
  module Refreshing
    # A process's few threads. They start when needed, and end when idle or at exit, without being waited for.
    class Pool
      # Each may hold a database connection.
      THREADS = 2
      QUEUE = 100
      CURRENT = Concurrent::AtomicReference.new

      # A forked child has none of its parent's threads, so it has a pool of its own.
      def self.post(name, &) = CURRENT.update { _1&.own? ? _1 : new }.post(name, &)

      def initialize
        @pid = Process.pid
        @pending = Concurrent::Map.new
        @executor = Concurrent::ThreadPoolExecutor.new(name: "fast_cache-refresh", max_threads: THREADS,
                                                       max_queue: QUEUE, fallback_policy: :discard)
      end

      def own? = @pid == Process.pid

      # Does nothing if a job of this name is waiting or running, or if the queue is full.
      def post(name, &job)
        return if @pending.key?(name)

        context = Context.new
        is_posted = false
        # A new thread takes its maker's mask of interrupts, and with none allowed it would hold up exit.
        Cleanup.ensuring(-> { @pending.delete_pair(name, context) unless is_posted }) do
          is_posted = !@pending.put_if_absent(name, context) &&
                      Thread.handle_interrupt(Object => :immediate) { @executor.post { run(name, context, job) } }
        end
      end

      private

      def run(name, context, job)
        context.run(&job)
      ensure
        @pending.delete(name)
      end
    end
  end
  private_constant :Refreshing
end
