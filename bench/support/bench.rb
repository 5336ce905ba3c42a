# frozen_string_literal: true

require_relative "report"

# What the benchmarks share.
module Bench
  # A run that only shows that the benchmarks still work.
  QUICK = ENV.key?("QUICK")
  ONLY = Regexp.new(ENV.fetch("ONLY", ""))

  module_function

  def now = Process.clock_gettime(Process::CLOCK_MONOTONIC)

  def time
    start = now
    yield
    now - start
  end

  def median(samples) = samples.sort[samples.size / 2]

  def check(condition, what)
    abort "Wrong result: #{what}" unless condition
  end

  def yjit? = defined?(RubyVM::YJIT) && RubyVM::YJIT.enabled?

  def ruby = "Ruby #{RUBY_VERSION} #{yjit? ? "with" : "without"} YJIT"

  def resident_bytes(pid = Process.pid)
    status = "/proc/#{pid}/status"
    1024 * Integer(File.exist?(status) ? File.read(status)[/VmRSS:\s*(\d+)/, 1] : `ps -o rss= -p #{pid}`)
  end

  # Runs the block in a child process, whose heap no other measurement has touched.
  def isolated
    reader, writer = IO.pipe
    pid = fork do
      writer.write(Marshal.dump(yield))
      exit!(0)
    end
    writer.close
    result = reader.read
    abort "A measurement failed" unless Process.wait2(pid).last.success?
    Marshal.load(result) # rubocop:disable Security/MarshalLoad
  end
end
