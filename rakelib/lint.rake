# frozen_string_literal: true

desc "Run the linters, and Rust's type check"
task :lint do
  # rb-sys builds for the Ruby on the PATH, so each has a folder of its own.
  cargo = { "CARGO_TARGET_DIR" => File.expand_path("../target/lint-#{RUBY_VERSION}", __dir__) }
  sh "rubocop"
  sh "shellcheck", "-x", ".ci/run", *FileList["bin/*"]
  %w[Cargo.toml fuzz/Cargo.toml].each do |manifest|
    sh "cargo fmt --all --check --manifest-path #{manifest}"
    sh cargo, "cargo check --quiet --locked --workspace --manifest-path #{manifest}"
    sh cargo, "cargo clippy --quiet --locked --workspace --all-targets --manifest-path #{manifest} -- -D warnings"
  end
end

desc "Validate sig/, and check it against the calls that a part of the specs makes"
task types: :compile do
  sh "rbs -I sig validate"
  specs = %w[cache/interface store/{explain,operations,usage,values} reliability/leases remote/{instrument,operations}
             staleness/{stale_values,tags}]
  sh "rspec", "--require", "./spec/runtime_types.rb", "--tag", "~untyped", *FileList[specs.map { "spec/#{_1}_spec.rb" }]
end

desc "Run both of those"
task(:check) { side_by_side(:lint, :types) }
