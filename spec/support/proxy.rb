# frozen_string_literal: true

require "socket"

# Relays connections to a test server. The block sees each chunk that the server sends, and returns what to pass on:
# a String, or an Array of pieces to send `pause` seconds apart.
class Proxy
  PING = /\A\*\d\r\n\$4\r\nPING\r\n/i

  # Yields a proxy to a server that is this many seconds away. It has a process of its own, so it needs nobody's GVL.
  def self.away(server, seconds)
    door = TCPServer.new("127.0.0.1", 0)
    pid = fork { new(server, door:) { |reply| sleep(seconds) && reply } && sleep }
    yield Struct.new(:port, :url).new(door.addr[1], "redis://127.0.0.1:#{door.addr[1]}")
  ensure
    Process.kill("KILL", pid) && Process.wait(pid) if pid
    door&.close
  end

  # How often a client has spoken after a reply, but for a listener's pings.
  attr_reader :trips

  def initialize(server, pause: 0, door: TCPServer.new("127.0.0.1", 0), &filter)
    @pause = pause
    @door = door
    @sockets = [door]
    @trips = 0
    @threads = [Thread.new { loop { relay(door.accept, server.port, filter || :itself.to_proc) } }]
  end

  def port = @door.addr[1]
  def url = "redis://127.0.0.1:#{port}"

  def close
    @threads.each { _1.kill.join }
    @sockets.each(&:close)
  end

  private

  def relay(client, port, filter)
    server = TCPSocket.new("127.0.0.1", port)
    @sockets.concat([client, server].each { _1.setsockopt(:TCP, :NODELAY, 1) })
    is_answered = true
    @threads << copy(server, client) { |reply| filter.call(reply).tap { is_answered = true } }
    @threads << copy(client, server) do |request|
      @trips += 1 if is_answered && !request.match?(PING)
      is_answered = false
      request
    end
  rescue SystemCallError
    client.close
  end

  def copy(from, to)
    Thread.new do
      loop { send_pieces(to, *yield(from.readpartial(65_536))) }
    rescue IOError, SystemCallError
      hang_up(to)
    end
  end

  def send_pieces(socket, first, *rest)
    socket.write(first)
    rest.each { |piece| sleep(@pause).then { socket.write(piece) } }
  end

  # Not a close, since another thread is reading it.
  def hang_up(socket)
    socket.shutdown
  rescue SystemCallError
    nil
  end
end
