# frozen_string_literal: true

require_relative "lib/fast_cache/version"

Gem::Specification.new do |spec|
  spec.name = "fast_cache"
  spec.version = FastCache::VERSION
  spec.authors = ["The fast_cache developers"]
  spec.summary = "A Rails cache store and a plain Ruby LRU cache, with a Rust core"
  spec.description = "All of ActiveSupport::Cache::Store, many times faster than MemoryStore and within a fixed " \
                     "amount of memory: in one process, shared by a host's processes, or in front of Solid Cache, " \
                     "Redis or memcached. FastCache::Cache serves programs without Rails."
  spec.license = "MIT"
  spec.required_ruby_version = ">= 3.2"
  spec.metadata["rubygems_mfa_required"] = "true"

  spec.files = Dir.glob(
    %w[lib/**/*.rb sig/**/*.rbs ext/**/*.{rs,rb,toml} docs/**/*.* prometheus/* Cargo.{toml,lock} LICENSE *.md],
    base: __dir__
  ).grep_v(%r{/tests/|sig/_})
  spec.extensions = ["ext/fast_cache/extconf.rb"]

  spec.add_dependency "rb_sys", "~> 0.9.87"
end
