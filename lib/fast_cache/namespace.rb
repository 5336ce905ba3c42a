# frozen_string_literal: true

module FastCache
  # A call's namespace, which may be a Proc.
  module Namespace
    # The options, with that called once, so that all the keys of one call agree.
    def self.fixed(options)
      namespace = options[:namespace]
      options.merge(namespace: namespace.respond_to?(:call) ? namespace.call : namespace)
    end
  end
  private_constant :Namespace
end
