# frozen_string_literal: true

require_relative "fast_cache/version"
require_relative "fast_cache/native"
require_relative "fast_cache/clock"
require_relative "fast_cache/cache"
require_relative "fast_cache/railtie" if defined?(Rails::Railtie)

# Caches with a Rust core. Rails loads the store itself, when it is configured with
# +:fast_cache_store+.
module FastCache
  autoload :Metrics, File.expand_path("fast_cache/metrics", __dir__)
end
