# frozen_string_literal: true

require "rb_sys/extensiontask"

# Also rebuilds when the crates beside the binding change.
class WorkspaceExtensionTask < RbSys::ExtensionTask
  def source_files
    FileList["ext/*/src/**/*.rs", "ext/*/{Cargo.toml,extconf.rb}", "Cargo.{toml,lock}"]
  end
end

# Each Ruby has its own build and library, so that one checkout serves them all.
# rake-compiler makes those folders itself when it cross-compiles.
minor = RUBY_VERSION[/\d+\.\d+/] unless ENV.key?("RUBY_TARGET")
ENV["RB_SYS_CARGO_TARGET_DIR"] ||= File.expand_path("../target/ruby-#{minor}", __dir__) if minor

WorkspaceExtensionTask.new("fast_cache", Gem::Specification.load("fast_cache.gemspec")) do |task|
  task.lib_dir = ["lib/fast_cache", minor].compact.join("/")
end
