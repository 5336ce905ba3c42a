# frozen_string_literal: true

module FastCache
  # Where a store's warnings go: to Rails' logger, or else to standard error.
  module Log
    def self.warn(message) = (logger || Kernel).warn("fast_cache_store: #{message}")

    def self.warn_once(message) = (warn(message) if (@warned ||= Set.new).add?(message))

    def self.logger
      ActiveSupport::Cache::Store.logger || (::Rails.logger if defined?(::Rails.logger))
    end
  end
  private_constant :Log
end
