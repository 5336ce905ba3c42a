# frozen_string_literal: true

require_relative "objects"
require_relative "shared_file"
require_relative "shared_tier"
require_relative "source"

module FastCache
  module Store
    # Reads a store's options when it is made, and chooses its tier.
    class Configuration
      DEFAULT_SIZE = 32 * 1024 * 1024
      REMOTE_OPTIONS = %i[url redis client remote host path sentinels].freeze
      NEEDED_OF_RAILS = %i[merged_options normalize_options normalize_key normalize_version namespace_key expanded_key
                           key_matcher instrument instrument_multi handle_expired_entry save_block_result_to_cache
                           read_multi_entries write_multi_entries delete_multi_entries serialize_entry
                           deserialize_entry].freeze
      INSTRUMENT = [true, :misses, false].freeze

      # +store_options+ are for Rails' base class, and hold no address or password.
      # +custom_coder+ is the coder or serializer that values in memory must go through, if any.
      attr_reader :table, :tier, :store_options, :instrument, :custom_coder, :made_at

      def initialize(options)
        check_rails
        @store_options = options ? options.dup : {}
        @made_at = Source.of_caller
        @instrument = read_instrument
        @table = @store_options[:shared] ? shared_table : private_table
        @by_reference = false
        @custom_coder = nil
        @tier = remote_tier || memory_tier
        @store_options[:compress] ||= false
      end

      def by_reference? = @by_reference

      private

      def check_rails
        base = ActiveSupport::Cache::Store
        missing = NEEDED_OF_RAILS.reject { base.private_method_defined?(_1) || base.method_defined?(_1) }
        return if missing.empty?

        raise NotImplementedError, "fast_cache #{VERSION} needs #{base}'s #{missing.join(" and ")}, which Rails " \
                                   "#{ActiveSupport.version} lacks. Upgrade fast_cache."
      end

      def read_instrument
        @store_options.fetch(:instrument, true).tap do |setting|
          next if INSTRUMENT.include?(setting)

          raise ArgumentError, "instrument must be true, :misses or false (got #{setting.inspect})"
        end
      end

      def limit(name, default) = @store_options[name].nil? ? default : Limit.count(name, @store_options[name])

      def private_table = Native::Table.new(limit(:size, DEFAULT_SIZE), limit(:max_entries, Limit::NONE), Objects)

      def shared_table
        conflict = conflict_with_sharing
        raise ArgumentError, "shared: cannot be used with #{conflict}" if conflict

        SharedFile.open(@store_options[:shared], limit(:size, DEFAULT_SIZE))
      end

      def conflict_with_sharing
        if (remote = REMOTE_OPTIONS.find { @store_options[_1].present? })
          "#{remote}: yet. A remote is already shared, so choose one of the two"
        elsif @store_options[:max_entries]
          "max_entries: yet. A shared cache is limited by size: alone"
        elsif !@store_options.fetch(:coder, true)
          "coder: nil, since processes cannot share Ruby objects. Use freeze: true to spare readers the copying"
        end
      end

      def remote_tier
        return if REMOTE_OPTIONS.none? { @store_options.key?(_1) }

        require_relative "../remote"
        settings = Remote::Settings.new(@store_options, REMOTE_OPTIONS)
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
    end
  end
end
