# frozen_string_literal: true

module FastCache
  # Where a store's warnings go: to Rails' logger, or else to standard error.
  module Log
    LONGEST_KEY = 200

    # Kernel#warn would say nothing under -W0.
    def self.warn(message)
      line = "fast_cache_store: #{message}"
      (target = logger) ? target.warn(line) : $stderr.puts(line) # rubocop:disable Style/StderrPuts
    end

    # For an error that its caller will not see.
    def self.report(error)
      ActiveSupport.error_reporter&.report(error, handled: true, severity: :warning, source: "fast_cache")
      nil
    end

    # Keys can come from visitors, and must not be able to forge a line or drive a terminal.
    def self.escape(key)
      shown = key[0, LONGEST_KEY].inspect.gsub(/[\p{C}\p{Zl}\p{Zp}]/) { _1.dump[1..-2] }
      key.size > LONGEST_KEY ? "#{shown}..." : shown
    end

    # The key, or its start, that was shown so. A shell may have taken the quotes.
    def self.unescape(shown)
      inside = shown.delete_suffix("...").sub(/\A"(.*)"\z/m, '\1')
      inside.b.gsub(/(?:\\(?:x\h\h|u\h{4}|u\{\h+\}|[ -~]))/n) { %("#{_1}").undump.b }.force_encoding(Encoding::UTF_8)
    rescue RuntimeError
      shown
    end

    # A remote's words can quote a key.
    def self.one_line(text) = text.dup.force_encoding(Encoding::UTF_8).scrub.gsub(/[\p{C}\p{Zl}\p{Zp}]+/, " ")[0, 300]
    def self.describe(error) = "#{error.class}: #{one_line(error.message)}"

    # Rust calls this for the first value that is too large.
    def self.refusal(key, max_bytes)
      warn("The value for #{escape(key)} was not stored: the most that fits is about " \
           "#{Config::Units.size(max_bytes)}. Any more like it are only counted, in stats[:refusals].")
    end

    # Rust calls this in the second forked process that uses a private store.
    def self.several_workers
      warn_once("Each of this app's workers has a cache of its own, so sessions, rate limits and deletes are per " \
                "worker. Give the store shared: true, or shared: false if that is what you want.")
    end

    def self.warn_once(message) = (warn(message) if (@warned ||= Set.new).add?(message))

    def self.logger
      ActiveSupport::Cache::Store.logger || (::Rails.logger if defined?(::Rails.logger))
    end
  end
  private_constant :Log
end
