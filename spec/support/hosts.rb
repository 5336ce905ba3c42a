# frozen_string_literal: true

require "socket"

# A process with a store of its own, which this one's changes reach only through the remote.
class Host
  # The block makes the store.
  def initialize
    @socket, theirs = UNIXSocket.pair
    @pid = fork do
      cache = yield
      loop { Marshal.dump(Host.request(cache, *Marshal.load(theirs)), theirs) } # rubocop:disable Security/MarshalLoad
    rescue StandardError => e
      warn e.full_message
    ensure
      exit!
    end
    theirs.close
  end

  # Makes these calls in one request, and gives their results. A call is a method's name, its arguments, its options,
  # and what its block is to give.
  def self.request(cache, calls, is_job)
    work = proc do
      Item.all.load if defined?(Item)
      calls.map do |name, arguments, options, value|
        result = cache.public_send(name, *arguments, **options.to_h, &(proc { value } if value))
        result unless name == :clear
      end
    end
    is_job ? Class.new(ActiveSupport::Executor).wrap(&work) : cache.with_local_cache(&work)
  end

  def request(calls, is_job: false)
    Marshal.dump([calls, is_job], @socket)
    Marshal.load(@socket) # rubocop:disable Security/MarshalLoad
  end

  def call(name, *arguments, **options) = request([[name, arguments, options]]).first

  def close
    Process.kill("KILL", @pid)
    Process.wait(@pid)
    @socket.close
  end
end
