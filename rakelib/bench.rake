# frozen_string_literal: true

namespace :bench do
  { store: true, cache: true, remote: false, memory: false, traces: false, app: false }.each do |name, also_interpreted|
    desc "Run bench/#{name}.rb; ONLY picks rows by pattern, and QUICK=1 only checks that it works"
    task name => :compile do
      ruby "--yjit", "-Ilib", "bench/#{name}.rb"
      ruby "-Ilib", "bench/#{name}.rb" if also_interpreted
    end
    Rake::Task.define_task(all: name)
  end

  desc "Draw the chart from the figures in docs/performance.md"
  task(:chart) { ruby "bench/chart.rb" }
end

desc "Run every benchmark, which takes about 25 minutes"
task bench: "bench:all"
