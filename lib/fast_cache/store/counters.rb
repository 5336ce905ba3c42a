# frozen_string_literal: true

module FastCache
  module Store
    # Counters on the general path. They go through the same hooks and events as MemoryStore's, but hold no lock.
    module Counters
      EVENT_HAS_WHOLE_KEY = ActiveSupport.version >= Gem::Version.new("8.2.0.a")
      private_constant :EVENT_HAS_WHOLE_KEY

      private

      def change_count(operation, name, amount, options)
        return change_remote_count(operation, name, amount, options) if @remote

        change = operation == :increment ? amount : -amount
        return add_to_count(name, change, options) if Gate::Subscribers::SILENT.include?(operation)

        key = EVENT_HAS_WHOLE_KEY ? normalize_key(name, options&.dup || {}) : name
        instrument(operation, key, { amount: }) { add_to_count(name, change, options) }
      end

      def change_remote_count(operation, name, amount, options)
        options = with_fixed_namespace(merged_options(options))
        listed_tags({ **options, raw: true }) if options[:tags]
        @remote.count(normalize_key(name, options)) { _1.count(operation, name, amount, options) }
      end

      def add_to_count(name, amount, options)
        options = merged_options(options)
        key = normalize_key(name, options)
        version = normalize_version(name, options)
        count = @backend.count(key, version, amount) unless @settings.custom_coder || customized?
        count = add_under_lease(name, key, version, amount, options) while count.nil?
        count unless count == :stalled
      end

      # For a sum that only Ruby can work out, or a write that something must see. nil if another change came first.
      def add_under_lease(name, key, version, amount, options)
        with_lease(key, options) do |entry, scope|
          next :stalled if scope.outcome == :stalled

          count = Scope.open(scope) do
            TableEntry.hit?(entry, version) ? add_to_entry(key, entry, amount) : start_count(name, amount, options)
          end
          next :stalled if scope.outcome == :stalled

          count unless scope.outcome == :conflict && !scope.lease.held?
        end
      end

      def add_to_entry(key, entry, amount)
        count = entry.value.to_i + amount
        sum = if TableEntry.extended?(entry)
                TableEntry.new(count, *TableEntry.parts_of(entry).drop(1))
              else
                ActiveSupport::Cache::Entry.new(count, expires_at: entry.expires_at, version: entry.version)
              end
        write_entry(key, sum)
        count
      end

      def start_count(name, amount, options)
        write(name, Integer(amount), options)
        amount
      end
    end
  end
end
