# frozen_string_literal: true

require "securerandom"
require "weakref"
require_relative "../forks"

module FastCache
  class Figures
    # Adds up the figures of processes that each have a table of their own, in a small shared one. A thread in
    # each adds what its totals have grown by, so the host's do not fall when it ends.
    class Ledger
      # Seconds between a process's entries, and for which its gauges outlast it if it is killed.
      INTERVAL = 0.4
      LIFE = 3.0
      BLOCK_TIMES = (0..(Native::Table::BLOCK_TIME_BOUNDS.size + 1)).to_a.freeze

      def initialize(figures, table)
        @figures = figures
        @table = table
        # An app may have several stores.
        namespace = figures.settings[:namespace].then { _1.respond_to?(:call) ? "proc" : _1 }
        @prefix = "#{figures.remote&.source&.store&.class}:#{namespace}/"
        Forks.watch(self)
        after_fork
      end

      def after_fork
        @lock = Mutex.new
        @entered = Hash.new(0)
        @key = "#{@prefix}process/#{SecureRandom.hex(8)}"
        thread = Ledger.keep(WeakRef.new(self))
        thread.name = "fast_cache metrics"
        thread.thread_variable_set(:fork_safe, true) # Puma reads this
      end

      # The thread ends when the program drops its store.
      def self.keep(ledger)
        Thread.new do
          Thread.handle_interrupt(Object => :immediate) { loop { sleep(INTERVAL) && ledger.enter } }
        rescue WeakRef::RefError
          nil
        ensure
          ledger.leave if ledger.weakref_alive?
        end
      end

      def enter = @lock.synchronize { enter_own }
      def leave = enter.then { @table.delete(@key) }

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
        Sample.new(own.counters.keys.to_h { [_1, total(_1)] }, GAUGES.to_h { |name| [name, all.sum { _1[:gauges][name] }] },
                   BLOCK_TIMES.map { total(_1) }, all.flat_map { _1[:listeners] }, troubles | all.flat_map { _1[:troubles] },
                   own.remote_up && all.all? { _1[:remote_up] }, failure.nil?, all.size)
      end

      private

      def enter_own
        own = @figures.own
        [*own.counters, *BLOCK_TIMES.zip(own.block_times)].each { |name, value| add(name, value) }
        entry = own.to_h.slice(:gauges, :listeners, :troubles, :remote_up)
        @table.write(@key, [entry, Time.now.to_f + LIFE, nil], {}, nil) if own.active? || own.gauges[:entries].positive?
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

      def total(name) = @table.read("#{@prefix}#{name}") { nil }&.first || 0

      def processes
        entries = []
        @table.each_matching_key("#{@prefix}process/", glob: "*") { entries << @table.read_old(_1) { nil } }
        entries.compact.map(&:first)
      end
    end
  end
end
