# frozen_string_literal: true

require "securerandom"
require "weakref"
require_relative "../forks"

module FastCache
  class Stats
    # Adds up the figures of processes that each have a table of their own, in a small shared one. A thread in
    # each adds what its totals have grown by, so the host's do not fall when it ends.
    class Aggregator
      # Seconds between a process's entries, and for which its gauges outlast it if it is killed.
      INTERVAL = 0.4
      LIFE = 3.0
      BLOCK_TIMES = (0..(Native::Table::BLOCK_TIME_BOUNDS.size + 1)).to_a.freeze

      ALL = ObjectSpace::WeakMap.new
      def self.close_all = ALL.keys.each(&:close) # rubocop:disable Style/HashEachMethods -- another thread may add one

      # A job's fork often ends this way, which runs no +at_exit+ block.
      module ImmediateExit
        def exit!(*)
          Aggregator.close_all
        ensure
          super
        end
      end

      at_exit { close_all }
      [Kernel, Process].each { _1.singleton_class.prepend(ImmediateExit) }
      Object.include(ImmediateExit.dup.tap { _1.module_eval { private :exit! } })

      def initialize(stats, table)
        @stats = stats
        @table = table
        # An app may have several stores.
        namespace = stats.settings[:namespace].then { _1.respond_to?(:call) ? "proc" : _1 }
        @prefix = "#{stats.remote&.store&.class}:#{namespace}/"
        Forks.watch(ALL[self] = self)
        after_fork
      end

      def after_fork
        @lock = Mutex.new
        @entered = Hash.new(0)
        @closed_at = @is_listed = nil
        @key = "#{@prefix}process/#{SecureRandom.hex(8)}"
        thread = Aggregator.keep(WeakRef.new(self))
        thread.name = "fast_cache metrics"
        thread.thread_variable_set(:fork_safe, true) # Puma reads this
      end

      # The thread ends when the program drops its store.
      def self.keep(aggregator)
        Thread.new do
          Thread.handle_interrupt(Object => :immediate) { loop { sleep(INTERVAL) && aggregator.enter } }
        rescue WeakRef::RefError
          nil
        end
      end

      def enter = @lock.synchronize { enter_own }

      # Lets go of the file until the store is used again.
      def close
        @closed_at = enter.counters
        @table.delete(@key) if @is_listed
        @is_listed = false
        @table.close
      end

      def resetting
        @lock.synchronize do
          enter_own
          yield.tap { @entered.clear }
        end
      end

      def host
        own = enter
        all = processes
        failure, = @table.failure
        troubles = [*("The file for metrics, #{@table.path}, #{failure}." if failure), *own.troubles]
        Sample.new(counters: own.counters.to_h { |name, _| [name, total(name)] }, usable: failure.nil?,
                   block_times: BLOCK_TIMES.map { total(_1) }, **present(own, all, troubles))
      end

      private

      # What holds only for as long as its process does.
      def present(own, all, troubles)
        { gauges: GAUGES.to_h { |name| [name, all.sum { _1[:gauges][name] }] }, processes: all.size,
          listeners: all.flat_map { _1[:listeners] }, troubles: troubles | all.flat_map { _1[:troubles] },
          remote_up: own.remote_up && all.all? { _1[:remote_up] } }
      end

      def enter_own
        own = @stats.own
        return own if own.counters == @closed_at

        [*own.counters, *BLOCK_TIMES.zip(own.block_times)].each { |name, value| add(name, value) }
        entry = own.to_h.slice(:gauges, :listeners, :troubles, :remote_up)
        @is_listed ||= own.active?
        @table.write(@key, [entry, Time.now.to_f + LIFE, nil], {}, nil) if @is_listed
        own
      end

      # What cannot be added now is added next time.
      def add(name, value)
        return if value == @entered[name]

        key = "#{@prefix}#{name}"
        @table.write(key, [0, nil, nil], { unless_exist: true }, nil) { false }
        Thread.handle_interrupt(Object => :never) do
          @entered[name] = value if @table.count(key, nil, value - @entered[name]).is_a?(Integer)
        end
      end

      def total(name) = @table.read("#{@prefix}#{name}", false)&.first || 0

      def processes
        entries = []
        @table.each_matching_key("#{@prefix}process/", glob: "*") { entries << @table.read(_1, false) }
        entries.compact.map { Entry.new(*_1) }.select(&:hit?).map(&:value)
      end
    end
  end
end
