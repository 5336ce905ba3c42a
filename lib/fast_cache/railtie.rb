# frozen_string_literal: true

module FastCache
  # Gives an app a line in its log at boot, and the tasks fast_cache:*.
  class Railtie < Rails::Railtie
    TASKS = {
      report: [[], "Say how the host's cache is doing, what fills it, and what another size would gain"],
      health: [[], "Say what is wrong with the host's cache, and fail if anything is"],
      clear: [[:namespace], "Remove every entry, or those of one namespace"],
      delete: [[:key], "Delete a key"],
      delete_tagged: [[:tag], "Invalidate the entries that have a tag"]
    }.freeze

    config.after_initialize do
      stats = Stats.of(Rails.cache) if FastCache.const_defined?(:Stats, false)
      Rails.logger&.info("fast_cache_store: #{stats.description}") if stats
    end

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
