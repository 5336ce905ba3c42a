# frozen_string_literal: true

require "monitor"
require_relative "../backend"
require_relative "../config/settings"
require_relative "../figures"
require_relative "../gate"
require_relative "../single_flight/host"
require_relative "../values/reloading"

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
        source = settings.remote&.source { |*event, &block| instrument(*event, &block) }
        @table = Values::Reloading.watch(settings.open_table(source))
        @remote = settings.remote&.backend(@table, source)
        @backend = @remote || Backend.new(@table, shared: settings[:shared])
        @request_cache = @remote&.request_cache
        # A remote's copies tell the profile of their own reads.
        @profiles_reads = settings[:profile] && !@remote
        @flights = SingleFlight::Flights.new([(SingleFlight::Host.new(@table) if settings[:shared]), @remote&.fleet])
        @figures = Figures.new(@table, @remote, settings)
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
        stand_in_for_remote if @remote
        @gate = Gate.new(self, @settings)
        @fast = Native::FastPath.new(table: @table, store: self, gate: @gate, remote: !@remote.nil?,
                                     max_key_size: @max_key_size || @remote&.source&.max_key_size,
                                     max_staleness: @settings[:max_staleness], quiet_hits: @instrument == :misses)
        serve_views if @settings[:views]
      end

      def serve_views
        require_relative "../views"
        Views.serve(self, @fast, @request_cache)
      end

      def stand_in_for_remote
        if overrides_coding?
          raise ArgumentError, "With a remote, override serialize_entry and deserialize_entry in the remote's class"
        end

        require_relative "remote_methods"
        extend RemoteMethods::RequestCache if @request_cache.available?
        extend RemoteMethods::Redis if @remote.source.is_a?(Remote::Redis::Source)
      end

      def customized? = @fast.customized?
    end
  end
end
