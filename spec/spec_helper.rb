# frozen_string_literal: true

# RAILS_SRC runs the specs against another Rails, from its source tree.
$LOAD_PATH.unshift(*Dir["#{ENV.fetch("RAILS_SRC")}/{act*,railties}/lib"]) if ENV.key?("RAILS_SRC")

require "active_support/cache/fast_cache_store"
require "active_support/all"
require "active_support/testing/time_helpers"

ActiveSupport::Cache.format_version = 7.1
ActiveSupport.to_time_preserves_timezone = :zone if ActiveSupport.version < Gem::Version.new("8.1")

Dir[File.join(__dir__, "support/*.rb")].each { require _1 }

RSpec.configure do |config|
  config.disable_monkey_patching!
  config.order = :random
  Kernel.srand(config.seed)

  config.include ActiveSupport::Testing::TimeHelpers
  config.include StoreHelpers
  config.include Subprocess
  config.extend StoreHelpers::Paths

  config.before { ActiveSupport::Notifications.notifier = ActiveSupport::Notifications::Fanout.new }
  config.after { travel_back }

  # The toolchain has these gems for one Ruby only, and they go with its own Active Support.
  installed = ->(*names) { names.all? { Gem::Specification.find_all_by_name(_1).any? } }
  has_app = installed.call("puma", "sqlite3", "railties") && ActiveSupport.version >= Gem::Version.new("7.2")
  config.filter_run_excluding :example_app if ENV.key?("RAILS_SRC") || !has_app
  config.filter_run_excluding :views unless installed.call("sqlite3", "actionpack", "activerecord", "jbuilder")
  config.filter_run_excluding :datadog unless ENV.key?("DATADOG_SRC")
  config.filter_run_excluding :solid_cache unless ENV.key?("SOLID_CACHE_SRC")
  # From then on, Rails' store takes no cluster client.
  config.filter_run_excluding :cluster if ActiveSupport.version >= Gem::Version.new("8.2.0.a")
  config.filter_run_excluding :install, :thorough
  config.filter_run_excluding :previous_release unless ENV.key?("PREVIOUS_RELEASE")
  config.filter_run_excluding :message_pack unless installed.call("msgpack")
  config.filter_run_excluding :async unless installed.call("async", "nio4r")
end
