# frozen_string_literal: true

require "socket"

# Relays connections to a test server. The block sees each chunk that the server sends, and returns what to pass on:
# a String, or an Array of pieces to send `pause` seconds apart.
class RedisProxy
  def initialize(server, pause: 0, &filter)
    @pause = pause
    @listener = TCPServer.new("127.0.0.1", 0)
    @sockets = [@listener]
    @threads = [Thread.new { loop { relay(@listener.accept, server.port, filter) } }]
  end

  def url = "redis://127.0.0.1:#{@listener.addr[1]}"

  def close
    @threads.each { _1.kill.join }
    @sockets.each(&:close)
  end

  private

  def relay(client, port, filter)
    server = TCPSocket.new("127.0.0.1", port)
    @sockets.push(client, server)
    @threads.push(copy(client, server, &:itself), copy(server, client, &filter))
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
