# frozen_string_literal: true

# Gives the example app Solid Cache, from the source tree in SOLID_CACHE_SRC, in the app's own database.

$LOAD_PATH.unshift("#{ENV.fetch("SOLID_CACHE_SRC")}/lib")
require "rails"
require "active_record/railtie"
# Only its optional expiry job needs Active Job.
Object.const_set(:ActiveJob, Module.new).const_set(:Base, Class.new) unless defined?(ActiveJob)
require "solid_cache"

SolidCache::Engine.config.after_initialize do
  File.open(__FILE__) do |file|
    file.flock(File::LOCK_EX)
    schema = "#{ENV.fetch("SOLID_CACHE_SRC")}/lib/generators/solid_cache/install/templates/db/cache_schema.rb"
    load schema unless ActiveRecord::Base.with_connection { _1.table_exists?(:solid_cache_entries) }
  end
end
