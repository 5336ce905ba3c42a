# frozen_string_literal: true

require "rspec/core/rake_task"

# Many specs wait for other processes, so these run side by side.
SPEC_GROUPS = { store: %w[store cache], deployed: %w[remote shared integration], reliability: %w[reliability staleness],
                views: %w[views] }.freeze

# Each has its own process, because compiling changes the working directory.
def side_by_side(*tasks) = tasks.map { |name| Thread.new { sh "rake #{name}" } }.each(&:join)

namespace :spec do
  SPEC_GROUPS.each do |name, folders|
    RSpec::Core::RakeTask.new(name => :compile) { _1.pattern = "spec/{#{folders.join(",")}}/*_spec.rb" }
  end

  desc "Install the gem by each route, outside the checkout, and use it in the example app"
  RSpec::Core::RakeTask.new(install: :platform_gem) { _1.rspec_opts = "--tag install --format documentation" }
end

desc "Run the specs"
multitask spec: SPEC_GROUPS.keys.map { "spec:#{_1}" }

desc "Run the Rust tests"
task :cargo_test do
  sh "cargo test --quiet --locked --workspace --exclude fast_cache"
end

desc "Run the Rust tests and the specs"
task(:test) { side_by_side(:cargo_test, :spec) }

desc "Open IRB with the gem and Active Support loaded"
task console: :compile do
  ruby "-Ilib", "-ractive_support/cache/fast_cache_store", "-rirb", "-e", "IRB.start"
end

desc "Show the store at work in the example app"
task demo: :compile do
  ruby "--yjit", "-Ilib", "examples/demo.rb"
end

task default: :test
