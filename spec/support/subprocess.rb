# frozen_string_literal: true

require "open3"

# For what a process can do only once, or may not survive.
module Subprocess
  ROOT = File.expand_path("../..", __dir__)
  STORE = <<~RUBY
    require "active_support/cache/fast_cache_store"
    def new_store(**options) = ActiveSupport::Cache::FastCacheStore.new(**options)
    def resident_bytes = 1024 * Integer(File.read("/proc/self/status")[/VmRSS:\\s*(\\d+)/, 1])
  RUBY

  # The script's standard output. A script that fails or hangs fails the example.
  def run_ruby(script, prelude: STORE, seconds: 120, ruby: RbConfig.ruby, **spawn_options)
    paths = ["#{ROOT}/lib", *ENV["RAILS_SRC"]&.then { Dir["#{_1}/{act*,railties}/lib"] }].map { "-I#{_1}" }
    command = [ruby, *paths, "-e", "#{prelude}\n#{script}"]
    Open3.popen3(environment_for(ruby), *command, **spawn_options) do |_, out, err, process|
      readers = [out, err].map { |io| Thread.new { io.read } }
      Process.kill("KILL", process.pid) unless process.join(seconds)
      output, errors = readers.map(&:value)
      raise "The script ended with #{process.value}:\n#{output}#{errors[0, 4000]}" unless process.value.success?

      output.chomp
    end
  end

  # This process's bundle is of no use to another Ruby.
  def environment_for(ruby)
    ruby == RbConfig.ruby ? {} : ENV.keys.grep(/\A(BUNDLE|GEM_|RUBYOPT|RUBYLIB)/).to_h { [_1, nil] }
  end
end

RSpec.configure { |config| config.filter_run_excluding :linux unless RUBY_PLATFORM.include?("linux") }
