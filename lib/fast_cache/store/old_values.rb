# frozen_string_literal: true

require_relative "../refreshing/pool"

module FastCache
  module Store
    # +stale_if_error+ and +stale_while_revalidate+: serving a value that has expired.
    module OldValues
      WINDOWS = %i[stale_if_error stale_while_revalidate].freeze
      # Seconds for which a block that has failed is not run again.
      PAUSE = 5
      private_constant :WINDOWS, :PAUSE

      private

      # In seconds, and zero for none.
      def window(name, options)
        return 0 unless (value = options[name])

        Config::Kinds.window(name, value).to_f
      end

      # How long an entry is kept after it expires. A lock, or a remote's counter, must end on time.
      def time_kept(options)
        longest = WINDOWS.map { window(_1, options) }.max
        options[:unless_exist] || (@remote && options[:raw]) ? 0 : longest
      end

      # The old value, if it may be served without the block being run. Otherwise MISS.
      def old_value_at_once(miss)
        options = miss.options
        if window(:stale_while_revalidate, options).positive? && !Refreshing::Context.in_view?(miss.block)
          value = serve_old(miss, window(:stale_while_revalidate, options)) { refresh_later(miss) || true }
          return value unless Native::MISS.equal?(value)
        end
        # Rails' own race window cannot open on an entry that is kept.
        race = time_kept(options).positive? ? options[:race_condition_ttl].to_i : 0
        serve_old(miss, race) { !mark(miss, :race, race) }
      end

      # Runs the miss's block and writes its value, or else gives the old value if that block is failing.
      def generate_or_serve_old(miss)
        seconds = miss.options[:force] ? 0 : window(:stale_if_error, miss.options)
        value = seconds.positive? && marked?(miss, :pause) ? serve_old(miss, seconds) : Native::MISS
        Native::MISS.equal?(value) ? generate_stamped(miss) : value
      rescue StandardError => e
        raise unless e.equal?(miss.failure) && !Native::MISS.equal?(value = serve_old(miss, seconds))

        note_failure(miss, e)
        value
      end

      # The entry is read afresh each time, since it may have been deleted while a block ran.
      def serve_old(miss, seconds)
        entry = old_entry(miss, seconds) if seconds.positive?
        return Native::MISS unless entry && (!block_given? || yield)

        @table.count_stale_hits(1)
        miss.options[:freeze] && @remote ? copier(entry.value, miss.options).call : entry.value
      end

      def old_entry(miss, seconds)
        entry = Scope.open(nil) { @backend.read_old(miss.key, miss.options) { load_entry(_1) } }
        expired_at = entry && (entry.try(:fresh_until) || entry.expires_at)
        entry if entry && !entry.mismatched?(miss.version) && !(expired_at && Native.reached?(expired_at + seconds))
      end

      def note_failure(miss, error)
        mark(miss, :pause, PAUSE, again: true)
        Log.report(error)
      end

      def refresh_later(miss)
        Refreshing::Pool.post([@table.object_id, miss.key, miss.version]) { refresh(miss) } unless marked?(miss, :pause)
      end

      def refresh(miss)
        unless normalize_key(miss.name, miss.options) == miss.key
          raise ArgumentError, "stale_while_revalidate cannot refresh a key that depends on its thread"
        end

        with_lease(miss.key, miss.options) do |entry, scope|
          next if TableEntry.hit?(entry, miss.version) || marked?(miss, :pause) || !old_entry(miss, Float::INFINITY)

          @flights.unless_flying(scope.lease, miss.version) { refresh_under(scope, miss) }
        end
      rescue Exception => e # rubocop:disable Lint/RescueException -- nobody else would hear of it
        @table.count_refresh_failures(1)
        note_failure(miss, e)
      end

      # The pause begins while the flight is still this caller's, so that nobody retries in between.
      def refresh_under(scope, miss)
        @table.count_refreshes(1)
        Scope.open(scope) { generate_stamped(miss) }
      rescue StandardError
        mark(miss, :pause, PAUSE, again: true)
        raise
      end

      # Marks are the host's own, in its table, and follow travel_to as entries do. False if there is one already.
      def mark(miss, kind, seconds, again: false)
        parts = [true, Time.now.to_f + seconds, nil]
        @table.write(mark_key(miss, kind), parts, { unless_exist: !again }, nil) { false } != :conflict
      end

      def marked?(miss, kind) = @table.read(mark_key(miss, kind)) { nil }.then { _1 && !Native.reached?(_1[1]) }
      def mark_key(miss, kind) = Backend::MARK_PREFIXES[kind] + miss.key.to_s.b
    end
  end
end
