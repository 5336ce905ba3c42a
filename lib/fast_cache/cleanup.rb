# frozen_string_literal: true

module FastCache
  # An +ensure+ that Timeout or Thread#raise cannot cut short.
  module Cleanup
    # Runs the block, then +cleanup+, which must be safe to run twice. An interrupt can land in an
    # +ensure+ clause before that masks anything, so there are two. Masking from the start would not
    # do: unmasking for the block would undo the caller's own mask.
    def self.ensuring(cleanup)
      done = false
      begin
        yield
      ensure
        cleanup.call
        done = true
      end
    ensure
      Thread.handle_interrupt(Object => :never) { cleanup.call } unless done
    end
  end
  private_constant :Cleanup
end
