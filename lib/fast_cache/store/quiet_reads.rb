# frozen_string_literal: true

module FastCache
  module Store
    # For +instrument: :misses+, when a read must go through overrides or is too unusual for Rust, which
    # calls these. Each looks in memory through the hooks, and gives the result of a hit with no event and
    # no wrapper. Anything else is DECLINED, uncounted, and Rails' own method then runs.
    module QuietReads
      # What Rails raises for a bad key or value. Its own method will meet these again, and report them.
      REFUSALS = [ArgumentError, NoMethodError, EncodingError, ActiveSupport::Cache::DeserializationError].freeze
      private_constant :REFUSALS

      private

      def read_quietly(name, options)
        quietly do
          options = merged_options(options)
          key = normalize_key(name, options)
          entry = read_entry(key, **options)
          next Native::DECLINED unless TableEntry.hit?(entry, normalize_version(name, options))

          value = entry.value
          @table.count_read(true, (key.to_s if @profiles_reads))
          @table.count_local_hits(1) if @remote
          value
        end
      end

      def fetch_quietly(name, options)
        options = merged_options(options)
        options[:force] ? Native::DECLINED : read_quietly(name, options)
      end

      def fetch_quietly_without_block(name, options)
        options && options[:force] ? Native::DECLINED : read_quietly(name, options)
      end

      def read_multi_quietly(arguments, fetching: false)
        quietly do
          names = arguments.dup
          options = merged_options(names.extract_options!)
          next Native::DECLINED if fetching && options[:force]

          hits = read_multi_entries(names, **options)
          next Native::DECLINED unless hits.size == names.size || names.all? { hits.key?(_1) }

          count_reads(names, hits, options)
          @table.count_local_hits(names.size) if @remote
          hits
        end
      end

      def fetch_multi_quietly(arguments) = read_multi_quietly(arguments, fetching: true)

      def quietly(&)
        Scope.open(Scope::Reading.new(@backend, true), &)
      rescue *REFUSALS
        Native::DECLINED
      end
    end
  end
end
