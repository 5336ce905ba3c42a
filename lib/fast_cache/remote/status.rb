# frozen_string_literal: true

require_relative "errors"

module FastCache
  module Remote
    # What is wrong with a remote and its listener. It logs one line when a trouble begins, and one when it ends.
    class Status
      # A remote that fails again within this many seconds must then work for as long before it is said to be back.
      SETTLING = 5.0
      LISTENER_KEY = "\xFFlistener".b.freeze
      NO_TRACKING = "%s, so local copies are kept for at most %s s. Give the store a Redis of version 6 or newer, " \
                    "with no proxy in between, and a user that may run HELLO, CLIENT TRACKING, PING, PTTL and SET."
      NO_LISTENER = "The listener cannot start (%s), so every read goes to Redis. Check its address and password."
      LOSSES = { "PTTL" => "local copies are kept for max_staleness only",
                 "EVAL" => "single_flight covers only this host, and may overwrite a later write" }.freeze

      # A sentence, until the remote is back.
      attr_reader :outage
      # A shared table, where the listener tells the host's other processes of its trouble.
      attr_writer :table

      def initialize
        @outage = @diagnosis = @table = @deafness = @logged = nil
        @refusals = {}
        @is_listener_cut_off = false
        @back_at = @failed_at = -Float::INFINITY
        @down_at = 0.0
      end

      def causes = [*(@outage || deafness&.last), *@refusals.values]
      def listener_error = deafness&.first

      def failed(error)
        return unless (diagnosis = Errors.diagnosis(error))

        @failed_at = Native.uptime
        return if @outage && diagnosis == @diagnosis

        @diagnosis = diagnosis
        @down_at = @failed_at
        Log.warn(@outage = "The remote #{format(diagnosis, Log.describe(error))}.")
      end

      # A call has worked, and no shard is in trouble. While the listener cannot connect, that proves nothing.
      def worked
        restored if @outage && !@is_listener_cut_off && (@down_at - @back_at > SETTLING || settled?)
      end

      # Redis will not run one of the commands in LOSSES.
      def refused(command, error)
        words = Log.one_line(error.message)
        @refusals[command] =
          "Redis refuses #{command}, so #{LOSSES[command]} (#{words}): allow it for the store's user."
        Log.warn_once(@refusals[command])
      end

      def refuses?(command) = @refusals.key?(command)
      def allowed(command) = @refusals.delete(command)

      def listener_failed(error)
        reason = Log.describe(error)
        @is_listener_cut_off = Errors.outage?(error)
        failed(error) if @is_listener_cut_off
        deaf(reason, format(NO_LISTENER, reason), :connecting)
      end

      # The server is up, but will not report changes.
      def tracking_refused(reason, max_staleness)
        listener_connected
        deaf(reason, format(NO_TRACKING, reason, max_staleness), :untracked)
      end

      # A connection that was working has ended. The next try shows whether that is trouble.
      def listener_interrupted(error) = deaf(Log.describe(error), nil, nil)

      def listening
        listener_connected
        Log.warn("The listener now hears of Redis's changes, and there is nothing more to do.") if @logged
        @table&.delete(LISTENER_KEY)
        listener_resigned
      end

      def listener_resigned
        @is_listener_cut_off = false
        @deafness = @logged = nil
      end

      private

      def settled? = Native.uptime - @failed_at > SETTLING
      def deafness = @deafness || @table&.read(LISTENER_KEY, false)&.first

      def deaf(reason, sentence, kind)
        @deafness = [reason, sentence]
        @table&.write(LISTENER_KEY, [@deafness, nil, nil], {}, nil)
        return if @outage || kind.nil? || kind == @logged

        @logged = kind
        Log.warn(sentence)
      end

      def listener_connected
        restored if @is_listener_cut_off && @outage
        @is_listener_cut_off = false
      end

      # A server that refuses writes still answers reads.
      def restored
        return if Errors::REFUSALS.value?(@diagnosis) && !settled?

        @outage = nil
        @back_at = Native.uptime
        Log.warn("The remote is back after #{(@back_at - @down_at).round(1)} s, and there is nothing more to do.")
      end
    end
  end
end
