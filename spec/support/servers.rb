# frozen_string_literal: true

require "json"
require "net/http"
require "redis"
require "socket"
require "tmpdir"

# A real server on a free loopback port. It ends with the process that started it.
class LoopbackServer
  attr_reader :port

  # The path of a program, which bin/toolchain provides unless the system has it.
  def self.program(name, package: name, from: "program", path: ENV.fetch("PATH"))
    folder = path.split(":").find { File.executable?("#{_1}/#{name}") }
    folder ||= IO.popen([File.expand_path("../../bin/toolchain", __dir__), from, package], &:read).chomp
    File.executable?("#{folder}/#{name}") ? "#{folder}/#{name}" : raise("Install #{name}.")
  end

  def self.run(*)
    server = new(*)
    yield server
  ensure
    server&.kill
  end

  def initialize(*arguments)
    @arguments = arguments
    @port = TCPServer.open("127.0.0.1", 0) { _1.addr[1] }
    owner = Process.pid
    at_exit { kill if Process.pid == owner }
    start
  end

  def start
    @pid = spawn(*command, *@arguments, in: File::NULL, %i[out err] => File::NULL, chdir: Dir.tmpdir)
    500.times do
      return TCPSocket.open("127.0.0.1", port) { self }
    rescue Errno::ECONNREFUSED
      sleep 0.01
    end
    raise "#{command.first} did not start"
  rescue Errno::ENOENT
    raise "Install #{command.first}, or run bin/test, which does so on Debian."
  end

  def kill
    return unless @pid

    Process.kill("KILL", @pid)
    Process.wait(@pid)
    @pid = nil
  end

  def frozen
    Process.kill("STOP", @pid)
    Process.wait(@pid, Process::WUNTRACED) # Its threads may answer until then.
    yield
  ensure
    Process.kill("CONT", @pid)
  end
end

class RedisServer < LoopbackServer
  # With io-threads, the newest Redis can send an invalidation after the answer to a later ping.
  PROGRAM, *OPTIONS = case ENV.fetch("SERVER", nil)
                      when "valkey" then program("valkey-server")
                      when "newest-redis" then [program("redis-server", path: ""), "--io-threads", "4"]
                      else "redis-server"
                      end

  def self.shared = @shared ||= new

  def url(credentials = nil) = "redis://#{credentials&.+("@")}127.0.0.1:#{port}"

  def call(*command) = (@client ||= RedisClient.new(url:, reconnect_attempts: 1)).call(*command)

  def calls_of(*names)
    report = call("INFO", "commandstats")
    names.sum { report[/^cmdstat_#{_1}:calls=(\d+)/, 1].to_i }
  end

  def listeners = call("CLIENT", "LIST").lines.grep(/flags=\w*t/).map { _1[/id=(\d+)/, 1] }

  private

  def command = [PROGRAM, "--bind", "127.0.0.1", "--port", port.to_s, "--save", "", *OPTIONS]
end

class SentinelServer < RedisServer
  def initialize(master)
    @folder = Dir.mktmpdir
    File.write("#{@folder}/conf", "sentinel monitor main 127.0.0.1 #{master.port} 1\n")
    super("--sentinel")
  end

  def master_port = Integer(call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main").last)

  def kill = super.tap { FileUtils.rm_rf(@folder) }

  private

  def command = [PROGRAM, "#{@folder}/conf", "--bind", "127.0.0.1", "--port", port.to_s]
end

class MemcachedServer < LoopbackServer
  def self.shared = @shared ||= new

  # memcached listens on a socket or a port, but not on both.
  def self.on_socket(path)
    pid = spawn("memcached", "-s", path, *(%w[-u root] if Process.uid.zero?))
    500.times { File.socket?(path) ? break : sleep(0.01) }
    yield
  ensure
    Process.kill("KILL", pid) && Process.wait(pid) if pid
  end

  def address = "127.0.0.1:#{port}"

  private

  def command = ["memcached", "-l", "127.0.0.1", "-p", port.to_s, "-U", "0", *(%w[-u nobody] if Process.uid.zero?)]
end

# It will not run as root, so root starts it as nobody.
class PostgresServer < LoopbackServer
  def initialize
    @folder = Dir.mktmpdir
    FileUtils.cp_r(File.dirname(LoopbackServer.program("initdb", package: "postgresql"), 2), "#{@folder}/own") if root?
    FileUtils.chown_R("nobody", nil, @folder) if root?
    system(*as_user("initdb"), "-A", "trust", "-U", "shop", "#{@folder}/data", out: File::NULL, chdir: @folder,
                                                                               exception: true)
    super
    require "pg"
    200.times { PG::Connection.ping(url) == PG::PQPING_OK ? break : sleep(0.05) }
  end

  def url = "postgresql://shop@127.0.0.1:#{port}/postgres"

  def kill
    Process.kill("INT", @pid).then { Process.wait(@pid) } if @pid
    @pid = nil
    FileUtils.rm_rf(@folder)
  end

  private

  def root? = Process.uid.zero?

  def as_user(name)
    return [LoopbackServer.program(name, package: "postgresql")] unless root?

    ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "#{@folder}/own/bin/#{name}"]
  end

  def command = [*as_user("postgres"), "-D", "#{@folder}/data", "-h", "127.0.0.1", "-p", port.to_s, "-k", ""]
end

# Scrapes /metrics on a loopback port each second.
class PrometheusServer < LoopbackServer
  def initialize(target)
    @folder = Dir.mktmpdir
    job = { job_name: "app", scrape_interval: "1s", static_configs: [{ targets: ["127.0.0.1:#{target}"] }] }
    File.write("#{@folder}/config.yml", JSON.generate("scrape_configs" => [job]))
    super()
  end

  def query(expression)
    response = Net::HTTP.new("127.0.0.1", port, nil).get("/api/v1/query?#{URI.encode_www_form(query: expression)}")
    JSON.parse(response.body).dig("data", "result", 0, "value", 1)&.to_f if response.code == "200"
  end

  def kill = super.tap { FileUtils.rm_rf(@folder) }

  private

  def command
    [LoopbackServer.program("prometheus", from: "debian"), "--config.file=#{@folder}/config.yml",
     "--storage.tsdb.path=#{@folder}/data", "--web.listen-address=127.0.0.1:#{port}"]
  end
end
