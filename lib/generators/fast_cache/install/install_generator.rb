# frozen_string_literal: true

require "rails/generators"
require_relative "plan"

module FastCache
  module Generators
    # bin/rails generate fast_cache:install
    class InstallGenerator < ::Rails::Generators::Base
      PRODUCTION = "config/environments/production.rb"
      DEVELOPMENT = "config/environments/development.rb"
      APPLICATION = "config/application.rb"
      # Each hears the store's events by default.
      OBSERVERS = %w[sentry-rails rails_semantic_logger newrelic_rpm datadog ddtrace appsignal].freeze

      desc "Puts fast_cache in front of the app's cache store. `bin/rails destroy fast_cache:install` undoes that."

      def self.exit_on_failure? = true

      def configure
        return [PRODUCTION, DEVELOPMENT].each { uninstall(_1) } if behavior == :revoke

        install_in_production
        install_in_development
      end

      private

      def install_in_production
        return say_status(:identical, PRODUCTION, :blue) if installed?(PRODUCTION) || installed?(APPLICATION)

        own = settings_in(PRODUCTION)
        inherited = settings_in(APPLICATION)
        plan = Plan.new((own + inherited).first, is_production: true, observer:)
        is_plain = own.empty? ? unconditional?(inherited, 4) : unconditional?(own, 2)
        give_up unless is_plain && plan.understood? && read(PRODUCTION).match?(/^end\b/) && !set_elsewhere?
        install(PRODUCTION, plan, own.first)
      end

      # Before Rails 8, it has a store for when caching is on, and :null_store for when it is off.
      def install_in_development
        return say_status(:identical, DEVELOPMENT, :blue) if installed?(DEVELOPMENT) || installed?(APPLICATION)

        settings = settings_in(DEVELOPMENT).reject { _1.store == :null_store }
        plan = Plan.new(settings.first, is_production: false, observer:)
        return install(DEVELOPMENT, plan, settings.first) if settings.one? && plan.understood?

        say_status :skip, "#{DEVELOPMENT}, which has no single store to follow. To use tags there, write:", :yellow
        say "  #{Plan.new(nil, is_production: false, observer:).statement}"
      end

      def install(path, plan, after)
        write(path, plan.apply(read(path), after))
        [plan.statement, *plan.reasons].each { say "  #{_1}" }
      end

      def uninstall(path)
        text = Plan.undo(read(path))
        text == read(path) ? say_status(:identical, path, :blue) : write(path, text)
      end

      def give_up
        statement = Plan.new(nil, is_production: true, observer:).statement
        raise ::Rails::Generators::Error, <<~TEXT
          Nothing was changed, since it is not plain which cache store production has. After the line that sets it, write:

            #{statement.sub("{ ", "{ remote: config.cache_store, ")}

          Leave out remote: if that store keeps its entries on the host, as :memory_store and :file_store do.
        TEXT
      end

      def unconditional?(settings, depth) = settings.size <= 1 && settings.all? { _1.indent.size == depth }
      def installed?(path) = settings_in(path).any? { _1.store == :fast_cache_store }
      def settings_in(path) = Setting.all_in(read(path))

      def set_elsewhere?
        Dir.glob("config/initializers/**/*.rb", base: destination_root).any? { settings_in(_1).any? }
      end

      def observer
        bundle = read("Gemfile.lock") + read("Gemfile")
        OBSERVERS.find { bundle.match?(/^ *(#{_1} \(|gem ["']#{_1}["'])/) }
      end

      def read(path) = File.expand_path(path, destination_root).then { File.file?(_1) ? File.read(_1) : "" }

      def write(path, text)
        File.write(File.expand_path(path, destination_root), text) unless options[:pretend]
        say_status :update, path
      end
    end
  end
end
