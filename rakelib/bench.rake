# frozen_string_literal: true

namespace :bench do
  %i[store values cache shared profile remote memory traces app pages remote_pages].each do |name|
    desc "Run bench/#{name}.rb; ONLY picks rows by pattern, and QUICK=1 only checks that it works"
    task name => :compile do
      ruby "--yjit", "-Ilib", "bench/#{name}.rb"
      ruby "-Ilib", "bench/#{name}.rb" if %i[store cache].include?(name)
    end
    Rake::Task.define_task(all: name)
  end

  desc "Run bench/store.rb on each Rails source tree in NEWER_RAILS, which are joined by commas"
  task newer_rails: :compile do
    trees = ENV.fetch("NEWER_RAILS") { abort "Set NEWER_RAILS to source trees of Rails 8.1 and main." }
    trees.split(",").each do |tree|
      ruby "--yjit", "-Ilib", *Dir["#{tree}/act*/lib"].map { "-I#{_1}" }, "bench/store.rb"
    end
  end

  desc "Draw the chart from the figures in docs/internals/performance.md"
  task(:chart) { ruby "bench/chart.rb" }
end

desc "Run every benchmark, which takes about an hour"
task bench: "bench:all"
