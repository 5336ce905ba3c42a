# frozen_string_literal: true

require_relative "servers"

# Masters on loopback that divide the hash slots among them.
class RedisCluster
  SLOTS = 16_384

  def self.shared = @shared ||= new(3)

  def self.run(count)
    cluster = new(count)
    yield cluster
  ensure
    cluster&.masters&.each(&:kill)
  end

  attr_reader :masters

  def initialize(count)
    require "redis-clustering"
    buses = Array.new(count) { TCPServer.open("127.0.0.1", 0) { _1.addr[1] } }
    @masters = buses.map { start_master(_1) }
    @masters.each_with_index do |master, index|
      master.call("CLUSTER", "ADDSLOTSRANGE", index * SLOTS / count, ((index + 1) * SLOTS / count) - 1)
      @masters.zip(buses).first(index).each { master.call("CLUSTER", "MEET", "127.0.0.1", _1.port, _2) }
    end
    Timeout.timeout(30) { sleep 0.05 until @masters.all? { _1.call("CLUSTER", "INFO").include?("cluster_state:ok") } }
  end

  def urls = @masters.map(&:url)

  private

  def start_master(bus)
    folder = Dir.mktmpdir
    owner = Process.pid
    at_exit { FileUtils.rm_rf(folder) if Process.pid == owner }
    RedisServer.new("--cluster-enabled", "yes", "--cluster-port", bus.to_s, "--cluster-announce-ip", "127.0.0.1",
                    "--dir", folder)
  end
end
