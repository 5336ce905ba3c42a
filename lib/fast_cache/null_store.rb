# frozen_string_literal: true

require "active_support/cache"

module FastCache
  # Lets code that is written for this store run on Rails' +:null_store+, as it does in tests.
  module NullStore
    # That store does keep entries for the length of a request.
    def delete_tagged(*, **)
      local_cache&.clear
      nil
    end

    def describe(_name, _options = nil) = nil
    def each_key(_matcher = nil, _options = nil) = block_given? ? self : [].each

    ActiveSupport::Cache::NullStore.include(self)
  end
  private_constant :NullStore
end
