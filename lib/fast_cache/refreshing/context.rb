# frozen_string_literal: true

module FastCache
  module Refreshing
    # What a block takes with it from its request: the time zone, the locale, Current attributes, the database's
    # shard and role, and the fiber's storage.
    class Context
      # A block that belongs to a view may write to its buffer, and a fragment would keep the old value for good.
      def self.in_view?(block)
        return false unless defined?(ActionView::Base) && !ActionView.autoload?(:Base)

        ActionView::Helpers::CacheHelper::CachingRegistry.caching? ||
          (block.source_location && ActionView::Base === block.binding.receiver)
      end

      def initialize
        @zone = Time.try(:zone)
        @locale = (I18n.locale if defined?(I18n))
        @current = ActiveSupport::CurrentAttributes.descendants.select(&:name).to_h { [_1, _1.instance.attributes.dup] }
        @databases = databases&.dup
        # Our own keys say which flights the caller is inside, which the job is not.
        @storage = Fiber.current.storage.to_h.reject { |name, _| name.start_with?("fast_cache_") }
      end

      # A new fiber has none of the last job's variables.
      def run(&job)
        executor = ::Rails.application&.executor if defined?(::Rails.application)
        Fiber.new(blocking: true, storage: @storage) { executor ? executor.wrap { within(&job) } : within(&job) }.resume
      end

      private

      def databases
        ActiveRecord::Base.connected_to_stack if defined?(ActiveRecord::Base) && !ActiveRecord.autoload?(:Base)
      end

      def within
        Time.zone = @zone if Time.respond_to?(:zone=)
        I18n.locale = @locale if @locale
        @current.each { |kind, attributes| kind.instance.attributes = attributes }
        databases&.replace(@databases || [])
        yield
      ensure
        databases&.clear
        @current.each_key(&:reset)
      end
    end
  end
end
