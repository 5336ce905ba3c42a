# frozen_string_literal: true

module StoreHelpers
  module Paths
    def on_both_paths(&)
      context("on the fast path", &)
      context "on the general path" do
        before { ActiveSupport::Notifications.subscribe(/\Acache_/) { nil } }
        class_eval(&)
      end
    end
  end

  HOOKS = %i[read_entry write_entry delete_entry].freeze

  def new_store(**) = ActiveSupport::Cache.lookup_store(:fast_cache_store, **)

  # Whether the block reached the table through Rails' hooks.
  def took_general_path?(&)
    general = false
    TracePoint.new(:call) { general ||= HOOKS.include?(_1.method_id) }.enable(&)
    general
  end

  def events(pattern = /\Acache_/, &)
    seen = []
    record = ->(name, _start, _finish, _id, payload) { seen << [name[/cache_(.*)\./, 1].to_sym, payload.dup] }
    ActiveSupport::Notifications.subscribed(record, pattern, &)
    seen
  end

  def advance(seconds)
    travel_to(Time.now + seconds, with_usec: true)
    Time.now
  end

  # Moves the clock that times a remote's copies and a flight's timeout, which travel_to leaves alone.
  def pass_uptime(seconds) = FastCache.const_get(:Native).advance_uptime(seconds)

  # Whether the thread waits for another's block, and not for Redis.
  def waiting?(thread) = thread.stop? && thread.backtrace&.any?(%r{single_flight/(flight|host_lock)\.rb.*wait})

  def waiter(&) = Thread.new(&).tap { |thread| eventually { waiting?(thread) } }

  def uptime = Process.clock_gettime(Process::CLOCK_MONOTONIC)

  # The limit only ends a test that has failed.
  def eventually(seconds = 20)
    deadline = uptime + seconds
    until (result = yield)
      raise "Still false after #{seconds} s" if uptime > deadline

      sleep 0.005
    end
    result
  end

  # Dumps an instance of a class that is gone when the block ends.
  def with_vanishing_class
    yield Object.const_set(:Vanishing, Class.new).new
  ensure
    Object.send(:remove_const, :Vanishing)
  end
end
