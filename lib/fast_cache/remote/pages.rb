# frozen_string_literal: true

require_relative "pages/announcing"
require_relative "pages/generations"
require_relative "pages/reader"
require_relative "pages/writer"

module FastCache
  module Remote
    # What +views: true+ adds in front of a remote, so that a page takes few round trips.
    module Pages
      # A backend's Reader and Writer.
      def self.serve(table, source, invalidator)
        Siblings.install
        generations = Generations.new(table, source.extend(Announcing))
        reader = Reader.new(table, source, invalidator, generations)
        [reader, Writer.new(table, source, reader, generations)]
      end
    end
  end
end
