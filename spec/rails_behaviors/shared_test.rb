# frozen_string_literal: true

require "tmpdir"
require_relative "host"

class SharedFastCacheStoreTest < BehaviorTest
  include MemoryBehaviors

  setup do
    @folder = Dir.mktmpdir
    @stores = []
    @cache = lookup_store(expires_in: 60)
  end

  teardown do
    @stores.each(&:close)
    FileUtils.rm_r(@folder)
  end

  # The store refuses coder: nil, which is all that this one is about.
  def test_nil_coder_bypasses_serialization
    assert_raises(ArgumentError) { lookup_store(coder: nil) }
  end

  def lookup_store(options = {})
    ActiveSupport::Cache.lookup_store(:fast_cache_store, shared: @folder, **options).tap { @stores << _1 }
  end
end
