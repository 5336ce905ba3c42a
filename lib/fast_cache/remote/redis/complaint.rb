# frozen_string_literal: true

module FastCache
  module Remote
    module Redis
      # Why the listener is not listening. It logs each new kind of trouble once, and leaves the reason in a
      # shared table, for the processes that do not have the listener lock.
      class Complaint
        KEY = "\xFFlistener".b
        REMEDY = "Give the store a Redis of version 6 or newer, with no proxy in between, and a user that may run " \
                 "HELLO, CLIENT TRACKING, PING, PTTL and SET."

        def initialize(health, shared_table, max_staleness)
          @health = health
          @table = shared_table
          @max_staleness = max_staleness
          @text = @logged = nil
        end

        def text = @text || @table&.read(KEY, false)&.first

        # The server is up, but will not report changes.
        def refused(reason)
          @health.restored if @health.lasting
          note(reason)
          log(:untracked)
        end

        # A connection that was working has ended. The next try shows whether that is trouble.
        def interrupted(reason) = note(reason)

        def failed(error)
          note(Log.describe(error))
          return log(:connecting) unless Health.outage?(error)

          @health.lasting = true
          @health.failed(error)
        end

        def listening
          @health.restored if @health.lasting
          Log.warn("The listener now hears of Redis's changes, and there is nothing more to do.") if @logged
          @table&.delete(KEY)
          forget
        end

        # The listener lock is another's now.
        def forget
          @health.lasting = false
          @text = @logged = nil
        end

        def cause(text, state)
          if state == :untracked
            "#{text}, so local copies are kept for at most #{@max_staleness} s. #{REMEDY}"
          elsif !@health.error
            "The listener cannot start (#{text}), so every read goes to Redis. Check its address and password."
          end
        end

        private

        def note(text)
          @text = text
          @table&.write(KEY, [text, nil, nil], {}, nil)
        end

        def log(state)
          cause(@text, state)&.then { Log.warn(_1) } unless @logged == state
          @logged = state
        end
      end
    end
  end
end
