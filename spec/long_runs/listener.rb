# frozen_string_literal: true

# Kills and stops a host's listener again and again, and checks that no read is staler than was promised.

require "active_support/cache/fast_cache_store"
require_relative "../../bench/support/bench"
require_relative "../support/listener_chaos"
require_relative "../support/servers"

ActiveSupport::Cache.format_version = 7.1
seed = Integer(ENV.fetch("SEED") { rand(1 << 32) })
outcome = Dir.mktmpdir do |folder|
  RedisServer.run { ListenerChaos.new(_1, "#{folder}/cache", seed:).run(Float(ENV.fetch("SECONDS", 600))) }
end
puts "Seed #{seed}: #{outcome.kills} kills, #{outcome.stops} stops and #{outcome.local_hits} hits in memory. " \
     "The stalest read was #{outcome.worst_staleness.round(3)} s old, of #{ListenerChaos::MAX_STALENESS} allowed."
Bench.check(outcome.worst_staleness < ListenerChaos::MAX_STALENESS && outcome.local_hits.positive?, "staleness")
