# frozen_string_literal: true

module FastCache
  # Memory as a copy of a remote store. It is loaded only for a store that has one.
  module Remote
    def self.namespace(options)
      options[:namespace].then { _1.respond_to?(:call) ? _1.call : _1 }
    end

    def self.logger
      ActiveSupport::Cache::Store.logger || (::Rails.logger if defined?(::Rails.logger))
    end
  end
  private_constant :Remote
end

require_relative "remote/settings"
