# frozen_string_literal: true

require "zlib"
require_relative "../log"

module FastCache
  # What it takes, beside Rust, to copy and hold values.
  module Values
    # Errors which say that stored bytes no longer make a value, as when its class has changed. Such an entry is a
    # miss. Any other error, such as a timeout's, is the caller's.
    module LoadFailures
      # Rails' coder raises the last two for bytes that it did not write.
      ERRORS = [ArgumentError, TypeError, NameError, ActiveSupport::Cache::DeserializationError, Zlib::Error].freeze

      def self.to_nil
        yield
      rescue *ERRORS => e
        Log.report(e)
      end
    end
  end
  private_constant :Values
end
