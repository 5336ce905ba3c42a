# frozen_string_literal: true

# A precompiled gem has a library for each Ruby. One built from source may land outside this folder.
versioned = File.join(__dir__, RUBY_VERSION[/\d+\.\d+/], "fast_cache.#{RbConfig::CONFIG["DLEXT"]}")

begin
  require File.exist?(versioned) ? versioned : "fast_cache/fast_cache"
rescue LoadError => e
  raise LoadError, "fast_cache could not load its native library for Ruby #{RUBY_VERSION} on #{RUBY_PLATFORM}: " \
                   "#{e.message}. Rebuild it with `bundle pristine fast_cache` or `gem pristine fast_cache` " \
                   "(`rake compile` in a checkout), which needs Rust and libclang."
end

module FastCache
  private_constant :Native
end
