# frozen_string_literal: true

module FastCache
  module Store
    # For +instrument: :misses+, when a read must go through overrides or is too unusual for Rust. Each method looks
    # in memory through the hooks, and gives the result of a hit with no event and no wrapper. Anything else is
    # DECLINED, uncounted, and Rails' own method then runs.
    module QuietReads
      # What Rails raises for a bad key or value. Its own method will meet these again, and report them.
      REFUSALS = [ArgumentError, NoMethodError, EncodingError, ActiveSupport::Cache::DeserializationError].freeze
      private_constant :REFUSALS

      private

      def read_quietly(name, options, fetching: false)
        quietly do |scope|
          options = merged_options(options)
          next Native::DECLINED if fetching && options[:force]

          key = normalize_key(name, options)
          entry = scope.restore(read_entry(key, **options))
          is_hit = entry&.hit?(normalize_version(name, options))
          scope.missed unless is_hit
          next Native::DECLINED unless is_hit

          @table.count_read(true, key.to_s)
          @table.count_local_hits(1)
          entry.value
        end
      end

      def read_multi_quietly(arguments, fetching: false)
        quietly do
          names = arguments.dup
          options = merged_options(names.extract_options!)
          next Native::DECLINED if fetching && options[:force]

          hits = read_multi_entries(names, **options)
          next Native::DECLINED unless hits.size == names.size || names.all? { hits.key?(_1) }

          count_reads(names, hits, options)
          @table.count_local_hits(names.size)
          hits
        end
      end

      def quietly(&)
        reading(:quiet, &)
      rescue *REFUSALS
        Native::DECLINED
      end
    end
  end
end
