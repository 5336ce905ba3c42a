# frozen_string_literal: true

require "fileutils"

module FastCache
  module Config
    # Finds the file that the +shared+ or +metrics+ option asks for.
    module SharedFile
      SIZES = (Native::Table::MIN_SHARED_SIZE..Native::Table::MAX_SHARED_SIZE)
      # A smaller file has too little room for a profile.
      LEAST_PROFILED = 1024 * 1024

      # The sizes of the default files that this process has opened, by path.
      @defaults = {}

      # Yields the path, for the block to open a table on. The +identity+ is that of a remote, if there is one.
      def self.open(place, identity, settings)
        size = settings[:size]
        check_size(size, settings[:profile])
        path = [named(:shared, place, ""), *identity].join("-")
        check_default(path, size) if settings.named?(:size)
        table = yield path
        @defaults[path] ||= table.stats[:max_bytes] if place == true
        remove_abandoned(place)
        table
      end

      # Rails' Dockerfile sets this variable while it compiles assets.
      def self.image_build? = !ENV.fetch("SECRET_KEY_BASE_DUMMY", "").empty?

      def self.sizes(profile) = profile ? LEAST_PROFILED..SIZES.end : SIZES
      def self.metrics_path(place) = named(:metrics, place, ".metrics")

      def self.check_size(size, profile)
        Setting.refuse(:size, "from 64 kB to 256 GB with shared:", size) unless SIZES.cover?(size)
        Setting.refuse(:size, "1 MB or more with shared: and profile:", size) unless sizes(profile).cover?(size)
      end

      def self.check_default(path, size)
        return if @defaults.fetch(path, size) == size

        raise ArgumentError, "another store in this process uses #{path} with a size of #{@defaults[path]}, and " \
                             "size: #{size} would resize its cache. Give this store a file of its own, such as " \
                             'shared: "tmp/cache/second", or leave out size: to share that one'
      end

      # Each remote and namespace has a file of copies, which is of no use once the app has gone on to another.
      def self.remove_abandoned(place)
        folder, name = File.split(named(:shared, place, ""))
        Dir.glob("*-#{"[0-9a-f]" * 12}", File::FNM_DOTMATCH, base: folder).each do |other|
          Native::Table.remove_if_abandoned(File.join(folder, other)) if other.rpartition("-").first == name
        end
      end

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
      private_class_method :check_size, :check_default, :named, :rails_cache_folder
    end
  end
end
