# frozen_string_literal: true

# Memory, pauses, garbage collection and scale. Each measurement has a process of its own.

require "active_support/cache/fast_cache_store"
require "active_support/all"
require_relative "support/contender"

module Bench
  module Memory
    STORES = %i[memory_store fast_cache_store].freeze
    SIZE = QUICK ? 1.megabyte : 64.megabytes

    module_function

    def store(name, **) = ActiveSupport::Cache.lookup_store(name, expires_in: 1.hour, **)

    def entries(store) = Integer(store.inspect[/entries=(\d+)/, 1])

    def settled_bytes = GC.start || Bench.resident_bytes
  end
end

require_relative "memory/collection"
require_relative "memory/growth"
require_relative "memory/processes"

%i[growth large forked puma gc scale].grep(Bench::ONLY).each { Bench::Memory.public_send(_1) }
