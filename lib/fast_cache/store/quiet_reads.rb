# frozen_string_literal: true

module FastCache
  module Store
    # For +instrument: :misses+, when a read must go through overrides or is too unusual for Rust.
    # Each method looks in memory through the hooks, and gives the result of a hit with no event and
    # no wrapper. Anything else is DECLINED, uncounted, and Rails' own method then runs.
    module QuietReads
      # Tells the tier to look no further than memory, and to count nothing.
      OPTION = :fast_cache_quiet
      # What Rails raises for a bad key or value. Its own method will meet these again, and report them.
      REFUSALS = [ArgumentError, NoMethodError, EncodingError, ActiveSupport::Cache::DeserializationError].freeze
      private_constant :OPTION, :REFUSALS

      def self.quiet?(options) = options[OPTION]

      private

      def read_quietly(name, options)
        options = merged_options(options)
        entry = read_entry(normalize_key(name, options), **options, OPTION => true)
        return Native::DECLINED unless Store.hit?(entry, normalize_version(name, options))

        value = entry.value
        @tier.count_hits_in_memory(1)
        profile_reads([name], options) { true }
        value
      rescue *REFUSALS
        Native::DECLINED
      end

      def fetch_quietly(name, options)
        options = merged_options(options)
        options[:force] ? Native::DECLINED : read_quietly(name, options)
      end

      def fetch_quietly_without_block(name, options)
        options && options[:force] ? Native::DECLINED : read_quietly(name, options)
      end

      def read_multi_quietly(arguments, _options, fetching: false)
        names = arguments.dup
        options = merged_options(names.extract_options!)
        return Native::DECLINED if fetching && options[:force]

        hits = read_multi_entries(names, **options, OPTION => true)
        return Native::DECLINED unless hits.size == names.size || names.all? { hits.key?(_1) }

        @tier.count_hits_in_memory(names.size)
        profile_reads(names, options) { true }
        hits
      rescue *REFUSALS
        Native::DECLINED
      end

      def fetch_multi_quietly(arguments, options) = read_multi_quietly(arguments, options, fetching: true)
    end
  end
end
