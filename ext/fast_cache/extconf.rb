# frozen_string_literal: true

require "mkmf"
require "rb_sys/mkmf"

unless find_executable("cargo") || ENV["CARGO"]
  abort "fast_cache is built from source with Rust 1.85 or newer and libclang, but cargo is not on the PATH."
end

create_rust_makefile("fast_cache/fast_cache") do |config|
  # Installing a gem should not download a compiler unasked.
  config.auto_install_rust_toolchain = false
end
