# frozen_string_literal: true

require "fileutils"

module FastCache
  module Store
    # Opens the table that the +shared+ option asks for.
    module SharedFile
      SIZES = (Native::Table::MIN_SHARED_SIZE..Native::Table::MAX_SHARED_SIZE)

      def self.open(place, size)
        raise ArgumentError, "size must be from 64 kB to 256 GB with shared: (got #{size})" unless SIZES.cover?(size)

        Native::Table.open(path(place), size, Objects)
      end

      def self.path(place)
        return File.join(rails_cache_folder, "fast_cache", ::Rails.env.to_s) if place == true
        unless place.is_a?(String) || place.respond_to?(:to_path)
          raise ArgumentError, "shared must be true, false or a path (got #{place.inspect})"
        end

        path = File.expand_path(place)
        File.path(place).end_with?("/") || File.directory?(path) ? File.join(path, "fast_cache.shared") : path
      end

      # FileStore's. Links are resolved, so that the path outlasts the release that this process runs from.
      def self.rails_cache_folder
        root = ::Rails.root if defined?(::Rails.root)
        raise ArgumentError, 'shared: true needs a Rails app. Give a path, such as shared: "tmp/app.cache"' unless root

        File.realpath(FileUtils.mkdir_p(File.join(root, "tmp", "cache")).first)
      end
      private_class_method :path, :rails_cache_folder
    end
  end
end
