# frozen_string_literal: true

module FastCache
  module Store
    # What happens round a +fetch+ block.
    module Fetching
      # What the block is given on the fast path. Few blocks look at it, so the store's options and the
      # call's are merged only on demand. +given+ has been through +options_before_block+.
      class PendingWrite < ActiveSupport::Cache::WriteOptions
        def initialize(defaults, given) # rubocop:disable Lint/MissingSuper
          @options = given
          @defaults = defaults
        end

        ActiveSupport::Cache::WriteOptions.public_instance_methods(false).each do |name|
          define_method(name) do |*arguments|
            merge
            super(*arguments)
          end
        end

        # The options to write with. As in Rails, the defaults from before the block apply.
        def options_given(current_defaults)
          merge unless current_defaults.equal?(@defaults)
          @options
        end

        private

        def merge
          @options = @defaults.merge(@options || {}) if @defaults
          @defaults = nil
        end
      end
      private_constant :PendingWrite

      private

      def timed
        started = Native.uptime
        yield
      ensure
        @table.time_block(started) if started
      end

      def pending_write(options) = PendingWrite.new(@fast.defaults, options && options_before_block(options))

      def write_generated(name, value, pending)
        options = pending.options_given(@fast.defaults)
        write(name, value, options) unless nil.equal?(value) && merged_options(options)[:skip_nil]
        value
      end

      # Rails reads aliases, and turns +expires_at+ into a TTL, before the block runs.
      def options_before_block(options)
        return merged_options(options) if options.key?(:expires_at)

        options.key?(:expire_in) || options.key?(:expired_in) ? normalize_options(options) : options.dup
      end

      def generate_missing(names, hits, options, &block)
        options = merged_options(options)
        if elaborate?(options)
          return names.index_with { |name| hits.fetch(name) { regenerate_one(name, options, block) } }
        end

        writes = {}
        values = names.index_with { |name| hits.fetch(name) { writes[name] = timed { yield name } } }
        writes.compact! if options[:skip_nil]
        write_multi(writes, options) unless writes.empty?
        values
      end
    end
  end
end
