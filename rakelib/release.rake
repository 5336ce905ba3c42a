# frozen_string_literal: true

require "shellwords"

# These would make another build use this one's sources and folders.
def without_this_build = ENV.keys.grep(/\ARB_SYS_/).to_h { [_1, nil] }

# The last release, beside whose processes this one must run in a phased restart.
task "release:previous" => :compile do
  folder = File.expand_path(mkdir_p("tmp/previous_release").first)
  sh "git archive 268460a | tar -x -C #{folder.shellescape}"
  sh(without_this_build, "rake compile", chdir: folder)
  sh({ "PREVIOUS_RELEASE" => folder }, "rspec spec/shared/previous_release_spec.rb")
end

namespace :release do
  task(thorough: :compile) { sh "rspec --tag thorough" }

  task seeds: :compile do
    sh({ "SEEDS" => "84" }, "rspec spec/store/differential_spec.rb")
    sh({ "SEEDS" => "60" }, "cargo test --quiet --locked -p fast_cache_shared")
  end

  task garbage: :compile do
    sh({ "GC_STRESS" => "minor" },
       "rspec spec/store/operations_spec.rb spec/store/usage_spec.rb spec/cache/interface_spec.rb")
    sh({ "GC_STRESS" => "compact" }, "rspec", *FileList["spec/store/{operations,values,encoding}_spec.rb"],
       "spec/cache/keys_spec.rb")
  end

  task :long_runs do
    sh({ "QUICK" => "1" }, "rake bench")
    sh "rake soak SECONDS=10"
    sh "rake soak SECONDS=15 SHARED=1"
    sh "rake soak SECONDS=15 SHARED=1 REMOTE=1"
  end

  task servers: :compile do
    %w[valkey newest-redis].each { sh({ "SERVER" => _1 }, "rspec spec/remote") }
    sh({ "SERVER" => "newest-redis" }, "rake soak SECONDS=15 REMOTE=1")
  end

  task(:newest_ruby) { sh(without_this_build, "bin/test 4.0") }

  desc "Run all that must pass before a release, beyond .ci/run. It takes about 40 minutes"
  task check: %i[bench:newer_rails thorough seeds garbage servers long_runs previous spec:install newest_ruby]
end
