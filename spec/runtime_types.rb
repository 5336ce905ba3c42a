# frozen_string_literal: true

# Has RBS's runtime test check every call that the specs make against sig/. `rake types` loads it.

require "logger"
require "rbs"
require "rbs/test"
require "fast_cache/stats/aggregator"
require "fast_cache/metrics"
require "fast_cache/null_store"
require "fast_cache/remote"
require "fast_cache/tasks"
require "fast_cache/views"

loader = RBS::EnvironmentLoader.new.tap { _1.add(path: Pathname("#{__dir__}/../sig")) }
tester = RBS::Test::Tester.new(env: RBS::Environment.from_loader(loader).resolve_type_names)
names = tester.env.class_decls.keys.map(&:to_s).grep(/FastCache/).grep_v(/Generators/).sort # Those need Railties.

# RBS finds classes by name, which a private constant forbids.
names.grep(/\A(.+)::(\w+)\z/) { Object.const_get(Regexp.last_match(1)).public_constant(Regexp.last_match(2)) }

# The store would otherwise take RBS's wrappers for an app's overrides.
FastCache::Guard::Origin.then do |origin|
  folder = File.dirname(RBS::Test::Hook.method(:alias_names).source_location.first)
  origin.const_set(:TRUSTED_FOLDERS, [*origin.send(:remove_const, :TRUSTED_FOLDERS), folder])
end

# These run while Ruby defines a method or raises, as the wrappers themselves do.
names.grep_v(/::(Clock|Changes|Watch|ImmediateExit)\b/).each do |name|
  tester.install!(Object.const_get(name), sample_size: 10, unchecked_classes: [])
end
