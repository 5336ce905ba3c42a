# frozen_string_literal: true

require_relative "arguments"
require_relative "objects"
require_relative "shared_file"
require_relative "shared_tier"
require_relative "source"

module FastCache
  module Store
    # Makes a store's table and chooses its tier, by its options.
    class Configuration
      DEFAULT_SIZE = 32 * 1024 * 1024
      NEEDED_OF_RAILS = %i[merged_options normalize_options normalize_key normalize_version namespace_key expanded_key
                           key_matcher instrument instrument_multi handle_expired_entry save_block_result_to_cache
                           read_multi_entries write_multi_entries delete_multi_entries serialize_entry
                           deserialize_entry].freeze

      # +store_options+ are for Rails' base class, and +secret_options+ names those of them never to be shown.
      # +custom_coder+ is the coder or serializer that values in memory must go through, if any.
      attr_reader :table, :tier, :store_options, :secret_options, :instrument, :custom_coder, :made_at

      def initialize(arguments)
        check_rails
        @store_options = Arguments.read(arguments)
        @made_at = Source.of_caller
        @instrument = @store_options.fetch(:instrument, true)
        @profile = @store_options[:profile] || false
        @table = @store_options[:shared] ? shared_table : private_table
        @by_reference = false
        @custom_coder = nil
        @tier = remote_tier || memory_tier
        @store_options[:compress] ||= false
        @secret_options = find_secret_options
      end

      def by_reference? = @by_reference

      # Whether the general path must tell the profile of its reads. A remote tier's copies do that themselves.
      def profiles_reads? = @profile && @tier.is_a?(MemoryTier)

      def inspect = "#<fast_cache configuration>"

      private

      def check_rails
        base = ActiveSupport::Cache::Store
        missing = NEEDED_OF_RAILS.reject { base.private_method_defined?(_1) || base.method_defined?(_1) }
        return if missing.empty?

        raise NotImplementedError, "fast_cache #{VERSION} needs #{base}'s #{missing.join(" and ")}, which Rails " \
                                   "#{ActiveSupport.version} lacks. Upgrade fast_cache."
      end

      def size = @store_options[:size] || DEFAULT_SIZE

      def private_table = Native::Table.new(size, @store_options[:max_entries] || Setting::NO_LIMIT, @profile, Objects)

      def shared_table
        conflict = conflict_with_sharing
        raise ArgumentError, "shared: cannot be used with #{conflict}" if conflict

        SharedFile.open(@store_options[:shared], size, @profile)
      end

      def conflict_with_sharing
        if (remote = OptionNames::NAMING_REMOTE.find { @store_options[_1].present? })
          "#{remote}: yet. A remote is already shared, so choose one of the two"
        elsif @store_options[:max_entries]
          "max_entries: yet. A shared cache is limited by size: alone"
        elsif !@store_options.fetch(:coder, true)
          "coder: nil, since processes cannot share Ruby objects. Use freeze: true to spare readers the copying"
        end
      end

      def remote_tier
        return if OptionNames::NAMING_REMOTE.none? { @store_options.key?(_1) }

        require_relative "../remote"
        settings = Remote::Settings.new(@store_options)
        settings.tier(@table).tap { @store_options = settings.store_options }
      end

      def memory_tier
        @by_reference = @store_options.key?(:coder) && !@store_options[:coder]
        if @store_options.key?(:coder) || @store_options.key?(:serializer)
          @custom_coder = @store_options[:coder] || @store_options[:serializer] || :default unless @by_reference
        else
          @store_options[:coder] = default_coder
        end
        tier = @store_options[:shared] ? SharedTier : MemoryTier
        tier.new(@table, by_reference: @by_reference, custom_coder: !@custom_coder.nil?).tap(&:announce)
      end

      # Rust encodes values itself. This stands in for it when +serialize_entry+ is called or overridden.
      def default_coder
        ActiveSupport::Cache::Coder.new(ActiveSupport::Cache::SerializerWithFallback[:marshal_7_1], Native::Compressor)
      end

      def find_secret_options
        @store_options.except(*OptionNames::OF_FRONT).select { |name, value| Secrets.option?(name, value) }.keys
      end
    end
  end
end
