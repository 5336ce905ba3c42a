# frozen_string_literal: true

module FastCache
  module Store
    # What Rails' code would do for each kind of call, that the fast path does not. A call that
    # goes on to a public +write+ or +write_multi+ is judged again there.
    module Calls
      COUNTERS_EMIT = ActiveSupport::VERSION::MAJOR >= 8

      EVENTS = {
        read: %i[read], fetch_without_block: %i[read],
        fetch_hit: %i[read fetch_hit], fetch_miss: %i[read generate], fetch_forced: %i[generate],
        read_multi: %i[read_multi], fetch_multi: %i[read_multi], exist: %i[exist?],
        write: %i[write], write_multi: %i[write_multi], delete: %i[delete], delete_multi: %i[delete_multi],
        increment: COUNTERS_EMIT ? %i[increment] : [], decrement: COUNTERS_EMIT ? %i[decrement] : []
      }.freeze

      # The base class's public methods. A wrapper of +write+ expects a fetch's merged options.
      METHODS = {
        read: %i[read], fetch_without_block: %i[fetch read],
        fetch_hit: %i[fetch], fetch_miss: %i[fetch write], fetch_forced: %i[fetch write],
        read_multi: %i[read_multi], fetch_multi: %i[fetch_multi], exist: %i[exist?],
        write: %i[write], write_multi: %i[write_multi], delete: %i[delete], delete_multi: %i[delete_multi]
      }.freeze

      ALL = EVENTS.keys.freeze
      EVENT_NAMES = EVENTS.values.flatten.to_h { [_1, -"cache_#{_1}.active_support"] }.freeze
      METHOD_NAMES = METHODS.values.flatten.uniq.freeze

      def self.emitting(events) = ALL.select { EVENTS[_1].intersect?(events) }

      def self.running(method) = METHODS.keys.select { METHODS[_1].include?(method) }
    end
  end
end
