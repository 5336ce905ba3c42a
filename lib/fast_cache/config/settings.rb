# frozen_string_literal: true

require_relative "../backend"
require_relative "../guard/origin"
require_relative "../values/objects"
require_relative "../values/reloading"
require_relative "arguments"
require_relative "shared_file"

module FastCache
  module Config
    # One store's options, and what follows from them.
    class Settings
      AGGREGATOR_SIZE = 1024 * 1024
      # How Puma, Unicorn and Pitchfork name their second worker. One that loads the app itself inherits no store.
      SECOND_WORKER = /\Apuma: cluster worker 1:|\A(unicorn|pitchfork).* worker\[1\]/

      # +store_options+ are for Rails' base class, and +secret_options+ names those of them never to be shown.
      # +custom_coder+ is the coder or serializer that values in memory must go through, if any.
      attr_reader :store_options, :secret_options, :custom_coder, :remote, :made_at

      def initialize(arguments)
        @given = Arguments.read(arguments)
        @made_at = Guard::Origin.of_caller
        @remote = find_remote
        settle_sharing
        @custom_coder = @given[:coder] || @given[:serializer] unless @remote
        @store_options = @remote ? @remote.store_options : memory_options
        @store_options[:compress] ||= false
        Log.several_workers if unshared_by_default? && $PROGRAM_NAME.b.match?(SECOND_WORKER)
        others = @store_options.except(*Options.of(:store, :rails, :coding))
        @secret_options = others.select { |name, value| Secrets.option?(name, value) }.keys
      end

      def [](name) = @given.fetch(name) { Options[name].default }

      def named?(name) = @given.key?(name)

      def by_reference? = !@remote && !@given.fetch(:coder, true)

      # +on_event+ is given a remote's events, and +load_entry+ the output of the store's own coder.
      def open_backend(on_event:, load_entry:)
        return Backend.new(open_table(nil), self, &load_entry) unless @remote

        source = @remote.source(&on_event)
        keep_copies_private if self[:shared] && source.may_encrypt?
        terms = %i[shared views max_staleness max_local_age].to_h { [_1, self[_1]] }
        table = open_table(source)
        Remote::Request.watch(table) unless named?(:max_staleness)
        @remote.backend(table, source, **terms)
      end

      def open_aggregator
        path = SharedFile.metrics_path(self[:metrics])
        Native::Table.new(size: AGGREGATOR_SIZE, path:, objects: Values::Objects, log: Log)
      end

      def inspect = "#<fast_cache settings>"

      private

      # A remote's copies have a file of their own, named after +source+.
      def open_table(source)
        return new_table(nil, source) unless self[:shared]

        SharedFile.open(self[:shared], (@remote.identity(source) if source), self) { new_table(_1, source) }
      end

      def new_table(path, source)
        table = Native::Table.new(size: self[:size], is_size_named: named?(:size), max_entries: self[:max_entries],
                                  path:, origin: source ? @remote.origin : path&.hash, holds_copies: !source.nil?,
                                  profile: self[:profile], by_reference: by_reference?,
                                  objects: Values::Objects, log: Log, warns_of_forks: unshared_by_default?)
        Values::Reloading.watch(table)
      end

      def settle_sharing
        check_sharing if self[:shared]
        go_without_files if SharedFile.image_build?
      end

      def go_without_files
        return unless self[:shared] || self[:metrics]

        Log.warn("SECRET_KEY_BASE_DUMMY is set, as in an image build, so this process makes no file and shares nothing")
        @given = @given.merge(shared: false, metrics: false)
      end

      def keep_copies_private
        Log.warn("the remote may encrypt its entries, so their copies are kept in each process, and not in a file")
        SharedFile.remove_abandoned(self[:shared])
        @given = @given.merge(shared: false)
      end

      def unshared_by_default? = !@remote && !named?(:shared)
      def addresses = @given.slice(*Options.of(:address))

      def check_sharing
        conflict = if @given[:max_entries]
                     "max_entries: yet. A shared cache is limited by size: alone"
                   elsif by_reference?
                     "coder: nil, since processes cannot share Ruby objects. Use freeze: true to spare readers " \
                       "the copying"
                   end
        raise ArgumentError, "shared: cannot be used with #{conflict}" if conflict
      end

      # An address is blank when its environment variable is not set.
      def find_remote
        named = addresses.reject { |_, value| [nil, false, "", []].include?(value) }.keys
        if named.any?
          require_relative "../remote"
          Remote::Settings.new(@given, named)
        elsif addresses.any? || @given.slice(*Options.of(:redis)).compact.any?
          go_without_remote
        end
      end

      def go_without_remote
        owner = self[:shared] ? "host" : "process"
        problem = "the remote's address is blank or missing, so each #{owner} has its own cache"
        environment = defined?(::Rails.env) ? ::Rails.env : ENV.values_at("RAILS_ENV", "RACK_ENV").compact.first
        unless %w[development test].include?(environment) || SharedFile.image_build?
          names = @given.slice(*Options.of(:address, :redis)).keys.map { "#{_1}:" }.join(" and ")
          raise ArgumentError, "#{problem} and its own locks. Give the address, or leave out #{names}"
        end

        Log.warn(problem)
        nil
      end

      # Rust encodes values itself. This coder stands in for it when +serialize_entry+ is called or overridden.
      def memory_options
        options = addresses.any? ? @given.slice(*Options.of(:store, :rails, :coding)) : @given.dup
        return options if options.key?(:coder) || options.key?(:serializer)

        serializer = ActiveSupport::Cache::SerializerWithFallback[:marshal_7_1]
        options.merge(coder: ActiveSupport::Cache::Coder.new(serializer, Native::Compressor))
      end
    end
  end
end
