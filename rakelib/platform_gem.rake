# frozen_string_literal: true

require "rubygems/package"

RUBIES = %w[3.2 3.3 3.4 4.0].freeze

desc "Build a gem for this machine's platform in pkg/, with a library for each Ruby, that installs without Rust"
task :platform_gem do
  RUBIES.each do |version|
    next Rake::Task[:compile].invoke if RUBY_VERSION.start_with?("#{version}.")

    # The other Ruby must not inherit this one's gems or build folder.
    env = ENV.keys.grep(/\A(BUNDLER?_|GEM_|RB_SYS_|RUBYOPT|RUBYLIB)/).to_h { [_1, nil] }
    sh env, "bash", "-ec", "variables=$(bin/setup #{version}); eval \"$variables\"; rake compile"
  end

  spec = Gem::Specification.load("fast_cache.gemspec").dup
  spec.platform = Gem::Platform.local
  spec.extensions = []
  spec.dependencies.clear
  spec.required_ruby_version = [">= #{RUBIES.first}", "< #{RUBIES.last.succ}.dev"]
  spec.files = spec.files.grep_v(/\A(ext|Cargo)/) +
               RUBIES.map { "lib/fast_cache/#{_1}/fast_cache.#{RbConfig::CONFIG["DLEXT"]}" }
  mkdir_p "pkg"
  Gem::Package.build(spec, false, false, "pkg/#{spec.file_name}")
end
