# frozen_string_literal: true

# FastCache::Cache beside lru_redux, with and without its TTL and lock.

require "fast_cache"
require "lru_redux"
require_relative "support/contender"

module Bench
  KEY_KINDS = { "String" => -> { "key-#{_1}" }, "Symbol" => -> { :"key-#{_1}" }, "Integer" => :itself.to_proc,
                "Array" => -> { [:user, _1] } }.freeze

  report = Report.new("FastCache::Cache: #{Bench.ruby}", "Work", "Plain ns", "TTL+lock ns", "fast_cache ns",
                      "x plain", "Target", "x TTL+lock", "Target")
  random = Random.new(1)
  churn = Array.new(QUICK ? 5000 : 1_000_000) { random.rand(2000) }

  { "hit" => (0...1000), "churn" => churn }.each do |work, numbers|
    KEY_KINDS.each do |kind, make_key|
      name = "#{work}, #{kind} key"
      next unless name.match?(ONLY)

      keys = Array.new(2000, &make_key).then { |all| numbers.map { all[_1] } }
      contenders = {
        LruRedux::Cache.new(1000) => "getset", LruRedux::TTL::ThreadSafeCache.new(1000, 3600) => "getset",
        FastCache::Cache.new(1000, 3600) => "fetch"
      }.map { |cache, method| Contender.new(cache, "cache.#{method}(key) { key }", keys:, value: nil) }
      contenders.each { |contender| contender.sample(4000) { |key, result| check(result == key, name) } }

      plain, locked, ours = work == "hit" ? Contender.race(contenders) : Contender.race_passes(contenders)
      targets = kind == "Array" ? [] : [1.3, 6]
      ratios = [plain / ours, locked / ours].zip(targets).flat_map { [_1, Report.verdict(_2, _1)] }
      report.row(name, plain, locked, ours, *ratios)
    end
  end
end
