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

  desc "Draw the chart from the figures in docs/performance.md"
  task(:chart) { ruby "bench/chart.rb" }
end

desc "Run every benchmark, which takes about an hour"
task bench: "bench:all"
