# frozen_string_literal: true

require "tmpdir"

# Stores on a file of the example's own, and other processes that use them.
module SharedHelpers
  def folder = @folder ||= File.realpath(Dir.mktmpdir)

  def path = "#{folder}/cache"

  def to_close = @to_close ||= []

  def shared_store(**) = new_store(shared: path, size: 1.megabyte, **).tap { to_close << _1 }

  def children = @children ||= []

  # The process id of a child that runs the block.
  def start
    pid = fork do
      yield
      exit!(0)
    rescue Exception => e # rubocop:disable Lint/RescueException
      warn e.full_message
      exit!(1)
    end
    pid.tap { children << _1 }
  end

  def finish(pid) = Process.wait2(children.delete(pid)).last

  def kill(pid) = Process.kill("KILL", pid).then { finish(pid) }

  # The block's result in each of +count+ children, which begin together.
  def in_children(count = 1)
    wait, go = IO.pipe
    results = Array.new(count) do |number|
      reader, writer = IO.pipe
      pid = start { writer.write(Marshal.dump(wait.read(1).then { yield number })) }
      writer.close
      [pid, reader]
    end
    go.write("." * count)
    results.map { |pid, reader| Marshal.load(reader.read).tap { finish(pid) } } # rubocop:disable Security/MarshalLoad
  end

  def in_child(&) = in_children(&).first

  def logged
    log = StringIO.new
    allow(ActiveSupport::Cache::Store).to receive(:logger).and_return(Logger.new(log, level: :info))
    yield
    log.string
  ensure
    allow(ActiveSupport::Cache::Store).to receive(:logger).and_call_original
  end

  # A member looks at the path this often.
  def let_members_notice = sleep(0.03)

  def clean_up_sharing
    children.dup.each { kill(_1) }
    to_close.each(&:close)
    FileUtils.rm_rf(@folder) if @folder
  end
end

RSpec.configure do |config|
  config.include SharedHelpers
  config.after { clean_up_sharing }
end
