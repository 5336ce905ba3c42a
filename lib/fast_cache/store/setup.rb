# frozen_string_literal: true

require "monitor"
require_relative "../config/settings"
require_relative "../stats"
require_relative "../guard"

module FastCache
  module Store
    # Gives a new store, or a copy of one, its parts.
    module Setup
      NEEDED_OF_RAILS = %i[merged_options normalize_options normalize_key normalize_version namespace_key expanded_key
                           key_matcher instrument instrument_multi handle_expired_entry save_block_result_to_cache
                           read_multi_entries write_multi_entries delete_multi_entries serialize_entry
                           deserialize_entry].freeze

      # Extends a store whose own options have +expires_at+. Rails turns only a call's into a TTL, which is all
      # that a remote looks for, and then raises on meeting the two together.
      module FixedExpiry
        private

        # Redis refuses a TTL of zero.
        def merged_options(call_options)
          merged = super
          return merged unless merged[:expires_at]

          merged.except(:expires_at).merge(expires_in: [merged[:expires_at].to_f - Time.now.to_f, 1e-9].max)
        end
      end
      private_constant :NEEDED_OF_RAILS, :FixedExpiry

      private

      def check_rails
        base = ActiveSupport::Cache::Store
        missing = NEEDED_OF_RAILS.reject { base.private_method_defined?(_1) || base.method_defined?(_1) }
        return if missing.empty?

        raise NotImplementedError, "fast_cache #{VERSION} needs #{base}'s #{missing.join(" and ")}, which Rails " \
                                   "#{ActiveSupport.version} lacks. Upgrade fast_cache."
      end

      def assemble(settings)
        @settings = settings
        @instrument = settings[:instrument]
        @secret_options = settings.secret_options.presence
        @profiles_reads = settings[:profile]
        @backend = settings.open_backend(on_event: proc { |*event, &block| instrument(*event, &block) },
                                         load_entry: method(:load_entry))
        @table = @backend.table
        @request_cache = @backend.request_cache
        @stats = Stats.new(@backend, settings)
        @monitor = Monitor.new
        open_fast_path
      end

      # As with MemoryStore, a copy shares the entries and the options.
      def initialize_copy(_original)
        super
        open_fast_path
      end

      def marshal_dump
        raise TypeError, "#{self.class} cannot be dumped: its entries live outside Ruby"
      end

      def open_fast_path
        extend FixedExpiry if options[:expires_at]
        @backend.store_methods(self).each { extend _1 }
        @guard = Guard.new(self, @settings)
        @fast = Native::FastPath.new(table: @table, store: self, guard: @guard,
                                     max_key_size: @max_key_size || @backend.max_key_size,
                                     max_staleness: @settings[:max_staleness], quiet_hits: @instrument == :misses)
        serve_views if @settings[:views]
      end

      def serve_views
        require_relative "../views"
        Views.serve(self, Views::Access.new(self, @fast, @request_cache, quiet_hits: @instrument == :misses))
      end

      def customized? = @fast.customized?
    end
  end
end
