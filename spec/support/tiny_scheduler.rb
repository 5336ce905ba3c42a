# frozen_string_literal: true

# The least fiber scheduler that lets fibers sleep and wait on queues. IO simply blocks.
class TinyScheduler
  def initialize = @waking_at = {}

  def fiber(&) = Fiber.new(&).tap(&:resume)

  def block(_blocker, timeout = nil)
    @waking_at[Fiber.current] = now + (timeout || Float::INFINITY)
    Fiber.yield
    true
  end

  def unblock(_blocker, fiber) = @waking_at[fiber] = 0

  def kernel_sleep(seconds = nil) = block(nil, seconds)

  def io_wait(io, events, _timeout)
    Fiber.blocking { io.wait(events, nil) }
    events
  end

  def fiber_interrupt(fiber, error) = fiber.raise(error)

  def close
    until @waking_at.empty?
      fiber, at = @waking_at.min_by(&:last)
      at <= now ? @waking_at.delete(fiber) && fiber.resume : Fiber.blocking { sleep 0.001 }
    end
  end

  private

  def now = Process.clock_gettime(Process::CLOCK_MONOTONIC)
end
