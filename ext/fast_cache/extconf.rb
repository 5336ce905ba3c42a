# frozen_string_literal: true

abort "fast_cache cannot be built on Windows: use WSL, or :memory_store there." if Gem.win_platform?

require "mkmf"
require "rb_sys/mkmf"

unless find_executable("cargo") || ENV["CARGO"]
  abort "fast_cache is built from source with Rust 1.85 or newer and libclang, but cargo is not on the PATH."
end

# The library needs nothing from this Ruby's folder, and a precompiled gem must not look there.
RbConfig::CONFIG["DLDFLAGS"] = RbConfig::CONFIG["DLDFLAGS"].gsub(/-Wl,(-rpath|-R),\S+/, "")

create_rust_makefile("fast_cache/fast_cache") do |config|
  # Installing a gem should not download a compiler unasked.
  config.auto_install_rust_toolchain = false
end
