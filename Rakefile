# frozen_string_literal: true

require "rspec/core/rake_task"

RSpec::Core::RakeTask.new(spec: :compile)

desc "Install the gem by each route, outside the checkout, and use it in the example app"
RSpec::Core::RakeTask.new("spec:install" => :platform_gem) { _1.rspec_opts = "--tag install --format documentation" }

desc "Run the Rust tests"
task :cargo_test do
  sh "cargo test --locked --workspace --exclude fast_cache"
end

desc "Open IRB with the gem and Active Support loaded"
task console: :compile do
  ruby "-Ilib", "-ractive_support/cache/fast_cache_store", "-rirb", "-e", "IRB.start"
end

desc "Show the store at work in the example app"
task demo: :compile do
  ruby "--yjit", "-Ilib", "examples/demo.rb"
end

task default: %i[cargo_test spec]
