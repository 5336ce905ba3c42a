# frozen_string_literal: true

module FastCache
  module Remote
    module Pages
      # One request's new versioned entries, which are sent together. Each has the token of its generation from before
      # it was written, and is stored only if that stays. So any later change wins.
      class DeferredWrites
        MAX_COUNT = 256
        MAX_BYTES = 4 * 1024 * 1024

        # +overwrites+ is whether the remote has another version.
        Write = Struct.new(:entry, :payload, :options, :generation, :token, :overwrites)

        # The block sends some Writes, by key.
        def initialize(request, source, &send)
          @request = request
          @source = source
          @send = send
          @writes = {}
          @bytes = 0
          @oldest_at = nil
        end

        def [](key) = @writes[key]&.then { @source.load([key], [_1.payload], _1.options).first }

        # None waits much longer than +max_wait+ while the request goes on writing.
        def add(key, write, max_wait)
          @oldest_at = Native.uptime if @writes.empty?
          @writes[key] = write
          @bytes += write.payload.bytesize
          is_full = @writes.size >= MAX_COUNT || @bytes >= MAX_BYTES
          send_all if is_full || Native.uptime - @oldest_at > max_wait || !@request.open?
        end

        # Before a call that may meet one of them, or end its generation. +keys+ is nil for all.
        def send_if_any(keys)
          return if @writes.empty?

          generations = keys&.to_set { Native.generation_of(_1) }
          return unless generations.nil? || @writes.any? { |_, write| generations.include?(write.generation) }

          @request.misses = 0
          send_all
        end

        # Its caller has had its answer, so an error is only reported.
        def send_all
          writes = @writes
          @writes = {}
          @bytes = 0
          @send.call(writes) unless writes.empty?
        rescue StandardError => e
          Log.report(e)
        end
      end
    end
  end
end
