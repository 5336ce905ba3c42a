# frozen_string_literal: true

# Every kind of cache, as source, so that it can be built in a spec or in a process of its own.
module Caches
  GENERAL = 'tap { ActiveSupport::Notifications.subscribe(/\Acache_/) { nil } }'
  MEMORY_STORES = {
    "the store" => "new_store(**options)",
    "the store on its general path" => "new_store(**options).#{GENERAL}",
    "the store with freeze: true" => "new_store(freeze: true, **options)",
    "the store with coder: nil" => "new_store(coder: nil, **options)"
  }.freeze
  SHARED = "new_store(shared: \"\#{folder}/\#{rand(1 << 60)}\", **options.except(:max_entries))"
  STORES = { **MEMORY_STORES, "the shared store" => SHARED,
                              "the shared store with freeze: true" => SHARED.sub("**", "freeze: true, **"),
                              "the remote tier" => "new_store(url:, pool: { size: 32 }, **options)" }.freeze
  CACHE = "FastCache::Cache.new(options.fetch(:max_entries, 1_000_000), 3600, **options.slice(:single_flight))"
  ALL = { **STORES, "FastCache::Cache" => CACHE }.freeze

  # Defines +build+, +cache+ and +run_with_cache+ in a context for each kind.
  # Those whose names match +thorough+ are left to the release check.
  def for_each(kinds, thorough: nil, &examples)
    kinds.each do |name, source|
      context "with #{name}", *(:thorough if thorough&.match?(name)) do
        include Helpers
        let(:source) { source }
        let(:url) { RedisServer.shared.tap { _1.call("FLUSHALL") }.url if source.include?("url") }
        let(:built) { [] }
        let(:cache) { build }

        after { built.each { _1.try(:close) } }
        class_exec(name, &examples)
      end
    end
  end

  module Helpers
    def build(**options) = binding.eval(source).tap { built << _1 }

    def run_with_cache(script, **)
      run_ruby(<<~RUBY, **)
        ActiveSupport::Cache.format_version = 7.1
        def folder = #{folder.inspect}
        def url = #{url.inspect}
        def build(**options) = #{source}
        cache = build
        #{script}
      RUBY
    end
  end
end

RSpec.configure { _1.extend Caches }
