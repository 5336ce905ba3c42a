# frozen_string_literal: true

# An environment's file may be read before anything else has loaded 256.megabytes.
require "active_support/core_ext/numeric/bytes"

module FastCache
  # Gives an app a line in its log at boot, and the tasks fast_cache:*.
  class Railtie < Rails::Railtie
    TASKS = {
      report: [[], "Say how the host's cache is doing, what fills it, and what another size would gain"],
      health: [[], "Say what is wrong with the host's cache, and fail if anything is"],
      keys: [[:pattern], "List the keys, or those that match a glob"],
      describe: [[:key], "Say what is under a key, and why a read of it would hit or miss"],
      clear: [[:namespace], "Remove every entry, or those of one namespace"],
      delete: [[:key], "Delete a key"],
      delete_tagged: [[:tag], "Invalidate the entries that have a tag"]
    }.freeze

    def self.stats = (Stats.of(Rails.cache) if FastCache.const_defined?(:Stats, false))

    config.before_initialize { require_relative "null_store" }
    config.after_initialize { Railtie.stats&.then { Rails.logger&.info("fast_cache_store: #{_1.description}") } }

    console { Railtie.stats&.alone_warning&.then { puts "fast_cache_store: #{_1}" } }

    rake_tasks do
      namespace :fast_cache do
        TASKS.each do |name, (parameters, description)|
          desc description
          task name, parameters => :environment do |_, arguments|
            require_relative "tasks"
            Tasks.run(name, *arguments.to_a)
          end
        end
      end
    end
  end
  private_constant :Railtie
end
