# frozen_string_literal: true

module FastCache
  VERSION = "2.0.0"
end
