# frozen_string_literal: true

module FastCache
  # Gives an app the task fast_cache:report.
  class Railtie < Rails::Railtie
    CANNOT_SEE_WORKERS = <<~TEXT
      This task cannot see the workers' caches: each process has its own, and this one's is empty.
      Call Rails.cache.report inside a worker instead, from a page that only admins can reach or a thread that logs.
      Without a remote, you can also give the store shared: true, and this task will then report on the whole host.
    TEXT

    rake_tasks do
      namespace :fast_cache do
        desc "Say what fills the shared cache, and what another size would gain"
        task report: :environment do
          cache = Rails.cache
          is_ours = cache.class.ancestors.map(&:name).include?("ActiveSupport::Cache::FastCacheStore")
          abort "Rails.cache is a #{cache.class} in #{Rails.env}, so there is nothing to report." unless is_ours
          puts cache.options[:shared] ? cache.report : CANNOT_SEE_WORKERS
        end
      end
    end
  end
  private_constant :Railtie
end
