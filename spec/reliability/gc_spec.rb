# frozen_string_literal: true

RSpec.describe "Garbage collection" do
  workload = %(require "#{__dir__}/../support/workload"; cache = build(max_entries: 70); work = Workload.new(cache))

  for_each Caches::ALL, thorough: /remote|general/ do
    it "keeps young values written into an old cache, under GC.stress" do
      expect(Integer(run_with_cache(<<~RUBY))).to be >= 60
        #{workload}
        work.run(500)
        4.times { GC.start }
        GC.stress = 1
        checked = work.run(60)
        GC.stress = false
        GC.verify_internal_consistency
        p checked
      RUBY
    end

    it "survives compaction and incremental marking" do
      expect(Integer(run_with_cache(<<~RUBY))).to be >= 2400
        #{workload}
        GC.auto_compact = true
        p(4.times.sum do
          GC.verify_compaction_references(expand_heap: true, toward: :empty)
          GC.start(immediate_mark: false, immediate_sweep: false)
          work.run(600)
        end)
      RUBY
    end
  end

  for_each Caches::ALL.except("the remote tier", "the store on its general path") do
    it "frees caches that were dropped, without being asked", :linux do
      expect(Integer(run_with_cache(<<~RUBY))).to be < 250.megabytes
        before = resident_bytes
        peak = Array.new(30) do
          cache = build
          2000.times { |key| cache.fetch(key) { "x" * 10_000 } }
          resident_bytes
        end.max
        p peak - before
      RUBY
    end

    it "lets go of a value once it is evicted, deleted or cleared" do
      expect(Integer(run_with_cache(<<~RUBY))).to be < 20
        Value = Struct.new(:number)
        cache = build(max_entries: 1000)
        fill = ->(keys) { keys.each { |key| cache.fetch(key) { Value.new(key) } } }
        count = -> { GC.start || ObjectSpace.each_object(Value).count }
        fill.call(1..3000)
        (2001..3000).each { cache.delete(_1) }
        left = count.call
        fill.call(1..1000)
        cache.clear
        p left + count.call
      RUBY
    end
  end
end
