# frozen_string_literal: true

require "rails"
require "active_record/railtie"
require "action_controller/railtie"
require "action_view/railtie"
require "fast_cache"
require "jbuilder"
require "rack/attack"
require "sentry-rails" if ENV.key?("SENTRY")

module Shop
  # Says which worker answered, since each may have a cache of its own.
  WorkerHeader = Struct.new(:app) do
    def call(env) = app.call(env).tap { |_status, headers| headers["x-worker"] = Process.pid.to_s }
  end

  class Application < Rails::Application
    config.load_defaults 7.2

    # An app needs only `config.cache_store = :fast_cache_store`. The variables let the demo, the
    # specs and the benchmarks try other settings.
    text = { url: "REDIS_URL", shared: "CACHE_SHARED", views: "CACHE_VIEWS", profile: "CACHE_PROFILE",
             instrument: "CACHE_INSTRUMENT", metrics: "CACHE_METRICS" }
    config.cache_store = ENV.fetch("CACHE_STORE", "fast_cache_store").to_sym,
                         { size: ENV["CACHE_SIZE"]&.to_i, remote: ENV["CACHE_REMOTE"]&.to_sym,
                           **text.transform_values { ENV.fetch(_1, nil) } }.compact

    config.middleware.use WorkerHeader
    config.session_store :cache_store, key: "shop_session"
    config.action_controller.perform_caching = true
    config.action_controller.default_protect_from_forgery = false
    config.eager_load = true
    config.secret_key_base = SecureRandom.hex(64)
    config.logger = ActiveSupport::Logger.new($stdout)
    config.log_level = ENV.fetch("LOG_LEVEL", "warn")
  end
end
