# frozen_string_literal: true

needed = "fast_cache_store needs Active Support 7.1 or newer"

begin
  require "active_support/version"
rescue LoadError => e
  raise LoadError, "#{needed}: add `gem \"activesupport\"` to your Gemfile (#{e.message})"
end

if ActiveSupport.version < Gem::Version.new("7.1.0.a")
  raise LoadError, "#{needed}, but #{ActiveSupport.version} is loaded. FastCache::Cache works without it."
end

require "active_support"
require "active_support/cache"
require "active_support/core_ext/class/subclasses"
require "active_support/duration"
require "active_support/hash_with_indifferent_access"
require "active_support/notifications"
