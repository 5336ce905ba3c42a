# frozen_string_literal: true

desc "Run the linters and type checks"
task :lint do
  # rb-sys builds for the Ruby on the PATH, so each has a folder of its own.
  cargo = { "CARGO_TARGET_DIR" => File.expand_path("../target/lint-#{RUBY_VERSION}", __dir__) }
  sh "rubocop"
  sh "rbs -I sig validate --silent"
  sh "shellcheck", "-x", ".ci/run", *FileList["bin/*"]
  %w[Cargo.toml fuzz/Cargo.toml].each do |manifest|
    sh "cargo fmt --all --check --manifest-path #{manifest}"
    sh cargo, "cargo check --locked --workspace --manifest-path #{manifest}"
    sh cargo, "cargo clippy --locked --workspace --all-targets --manifest-path #{manifest} -- -D warnings"
  end
end
