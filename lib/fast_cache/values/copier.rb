# frozen_string_literal: true

require_relative "objects"

module FastCache
  # What the store does with values, beside holding them.
  module Values
    # A Proc that gives a new copy of the value, frozen if it is told so. nil for one that cannot be copied.
    def self.copier(value)
      payload, marshalled = Native.dump_payload(Objects, value)
      ->(freeze) { Native.load_payload(Objects, payload, marshalled:, freeze:) }
    rescue TypeError
      nil
    end
  end
end
