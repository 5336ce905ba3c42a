# frozen_string_literal: true

require "fileutils"

module FastCache
  module Config
    # Finds the file that the +shared+ or +metrics+ option asks for.
    module SharedFile
      SIZES = (Native::Table::MIN_SHARED_SIZE..Native::Table::MAX_SHARED_SIZE)
      # A smaller file has too little room for a profile.
      LEAST_PROFILED = 1024 * 1024

      def self.path(place, size, profile)
        Setting.refuse(:size, "from 64 kB to 256 GB with shared:", size) unless SIZES.cover?(size)
        Setting.refuse(:size, "1 MB or more with shared: and profile:", size) unless sizes(profile).cover?(size)
        named(:shared, place, "")
      end

      def self.sizes(profile) = profile ? LEAST_PROFILED..SIZES.end : SIZES
      def self.metrics_path(place) = named(:metrics, place, ".metrics")

      def self.named(option, place, ending)
        return File.join(rails_cache_folder(option), "fast_cache", "#{::Rails.env}#{ending}") if place == true

        path = File.expand_path(place)
        File.path(place).end_with?("/") || File.directory?(path) ? File.join(path, "fast_cache.#{option}") : path
      end

      # FileStore's. Links are resolved, so that the path outlasts the release that this process runs from.
      def self.rails_cache_folder(option)
        root = ::Rails.root if defined?(::Rails.root)
        raise ArgumentError, %(#{option}: true needs a Rails app. Give a path, such as "tmp/app.#{option}") unless root

        missing = %w[tmp tmp/cache].map { File.join(root, _1) }.reject { File.exist?(_1) }
        FileUtils.mkdir_p(missing)
        # The app must be able to use what a task that runs as root has made.
        File.stat(root).then { FileUtils.chown_R(_1.uid, _1.gid, missing, force: true) } if Process.euid.zero?
        File.realpath("tmp/cache", root)
      end
      private_class_method :named, :rails_cache_folder
    end
  end
end
