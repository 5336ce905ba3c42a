# frozen_string_literal: true

require "zlib"

module Bench
  # A cache access trace: text or gzip, one key a line.
  module Trace
    VALUE = ("x" * 2048).freeze

    def self.hit_rate(store, keys)
      keys.each { |key| store.fetch(key) { VALUE } }
      store.stats[:hit_rate]
    end

    # Yields the name and keys of each file that TRACES matches.
    def self.each
      paths = ENV.fetch("TRACES", "").split(File::PATH_SEPARATOR).flat_map { Dir[_1] }
      puts "\nSet TRACES to one or more files, or a glob, to replay them." if paths.empty?
      paths.each do |path|
        keys = (path.end_with?(".gz") ? Zlib.gunzip(File.binread(path)) : File.read(path)).split
        yield File.basename(path)[/[^.]+/], QUICK ? keys.first(2000) : keys
      end
    end
  end
end
