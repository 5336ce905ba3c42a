# frozen_string_literal: true

require "json"
require "net/http"
require "tmpdir"

# The example app under Puma on loopback, for the length of a block.
class ShopServer
  APP = File.expand_path("shop", __dir__)
  LIB = File.expand_path("../lib", __dir__)
  BOOT_SECONDS = 60
  STOP_SECONDS = 5

  attr_reader :pid, :port

  def self.run(**)
    server = new(**)
    yield server
  ensure
    server&.stop
  end

  def initialize(env: {}, workers: 0, threads: 4, preload: true, app: APP, lib: LIB)
    @folder = Dir.mktmpdir("shop")
    @env = { "RAILS_ENV" => "production", "SHOP_DATABASE" => "#{@folder}/shop.sqlite3", "REDIS_URL" => nil, **env }
    options = %W[--bind tcp://127.0.0.1:0 --threads #{threads}:#{threads} --workers #{workers}]
    @workers = workers
    File.write("#{@folder}/puma.rb", "preload_app! #{preload}")
    @ruby = [RbConfig.ruby, *("-I#{lib}" if lib)]
    @app = app
    @pid = spawn(@env, *@ruby, "-e", 'require "puma/cli"; Puma::CLI.new(ARGV).run',
                 "--", "--config", "#{@folder}/puma.rb", *options,
                 chdir: app, in: File::NULL, %i[out err] => "#{@folder}/log")
    @port = wait_for_port(workers)
  rescue Exception # rubocop:disable Lint/RescueException
    stop
    raise
  end

  def request(verb, path, headers = {})
    connect { _1.send_request(verb, path, (+"" unless verb == "GET"), { "content-type" => "text/plain", **headers }) }
  end

  def connect(&) = Net::HTTP.start("127.0.0.1", port, nil, &)

  def get(path)
    response = request("GET", path)
    return response.body if response.is_a?(Net::HTTPSuccess)

    raise "#{path} gave #{response.code}:\n#{log.lines.last(40).join}"
  end

  def stats = JSON.parse(get("/stats"), symbolize_names: true)

  # What a command such as `bin/rails runner` prints, in a process of its own.
  def rails(*arguments)
    output = IO.popen(@env, [*@ruby, "bin/rails", *arguments], chdir: @app, err: %i[child out], &:read)
    Process.last_status.success? ? output : raise("bin/rails failed:\n#{output}")
  end

  def log = File.read("#{@folder}/log")

  # The process ids of the latest workers.
  def workers = log.scan(/Worker \d+ \(PID: (\d+)\) booted/).flatten.last(@workers)

  # Replaces the workers one at a time, which needs +preload: false+.
  def phased_restart
    old = workers
    Process.kill("USR1", @pid)
    (BOOT_SECONDS * 20).times { workers.intersect?(old) ? sleep(0.05) : return }
    raise "The workers were not replaced:\n#{log}"
  end

  def stop
    if @pid
      Process.kill("TERM", @pid)
      ending = Process.detach(@pid)
      # On Ruby 3.3.6, Puma can hang while closing the pipe that its signal handler has just written to.
      Process.kill("KILL", @pid) unless ending.join(STOP_SECONDS)
      ending.join
    end
    FileUtils.remove_entry(@folder)
  end

  private

  def wait_for_port(workers)
    (BOOT_SECONDS * 20).times do
      port = log[%r{Listening on http://127.0.0.1:(\d+)}, 1]
      return Integer(port) if port && log.scan(/Worker \d+ .* booted/).size >= workers
      break @pid = nil if Process.wait(@pid, Process::WNOHANG)

      sleep 0.05
    end
    raise "The example app did not start:\n#{log}"
  end
end
