# frozen_string_literal: true

require_relative "object_graph"

module FastCache
  module Store
    # What Rust asks of Ruby about values that are not plain data.
    module Objects
      class << self
        def plain_hash?(hash)
          hash.default.nil? && !hash.default_proc && !hash.compare_by_identity? && !Hash.ruby2_keywords_hash?(hash)
        end

        # Returns +dump+ itself if it can no longer be loaded.
        def load(dump)
          Marshal.load(dump) # rubocop:disable Security/MarshalLoad
        rescue StandardError => e
          report_unloadable(e)
          dump
        end

        def report_unloadable(error)
          ActiveSupport.error_reporter&.report(error, handled: true, severity: :warning, source: "fast_cache")
        end

        def deep_frozen?(value)
          Ractor.shareable?(value)
        end

        # Loading can return objects that the whole process shares, such as a time zone. They are
        # the ones that two loads have in common, and they are left unfrozen.
        def frozen_copy(dump)
          copy, twin = Array.new(2) { Marshal.load(dump) } # rubocop:disable Security/MarshalLoad
          ObjectGraph.freeze_unshared(copy, twin)
        rescue StandardError => e
          raise TypeError, "freeze: true needs a value that can be copied and frozen (#{e.class}: #{e.message})"
        end
      end
    end
  end
end
