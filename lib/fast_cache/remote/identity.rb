# frozen_string_literal: true

require "digest"

module FastCache
  module Remote
    # Tells one app's remote from any other, so that each has a shared file of its own.
    module Identity
      LENGTH = 12

      class << self
        # +place+ says where the remote is.
        def digest(place, namespace)
          app = ::Rails.application.class.name if defined?(::Rails.application)
          Digest::SHA256.hexdigest(plain([app, place, namespace]).inspect)[0, LENGTH]
        end

        # For a store that we know nothing of. Its address is most likely some text that it keeps.
        def of_store(store, servers = nil)
          kept = store.instance_variables.sort.map { store.instance_variable_get(_1) }
          [store.class.name, store.options.except(*ActiveSupport::Cache::UNIVERSAL_OPTIONS), servers,
           kept.flatten.select { _1.is_a?(String) || _1.respond_to?(:to_path) }]
        end

        private

        # Leaves out what differs from one process to the next, such as a Proc's address.
        def plain(value)
          case value
          when Array then value.map { plain(_1) }
          when Hash then value.map { |pair| plain(pair) }.sort_by(&:inspect)
          when String, Symbol, Numeric then value.to_s.b
          else value.to_path.b if value.respond_to?(:to_path)
          end
        end
      end
    end
  end
end
