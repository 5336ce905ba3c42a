# frozen_string_literal: true

require "active_support/cache/fast_cache_store"

module FastCache
  # A Rack app that gives a store's figures in Prometheus' text format. They are the host's if the store is
  # shared or has +metrics: true+, and otherwise those of the process that answers.
  #
  #   mount FastCache::Metrics.new => "/metrics"
  class Metrics
    HEADERS = { "content-type" => "text/plain; version=0.0.4; charset=utf-8", "cache-control" => "no-store" }.freeze
    HELP = {
      hits: "Keys read that had a value.", misses: "Keys read that had none.", writes: "Values stored.",
      evictions: "Live entries removed to make room.", expirations: "Entries removed after their deadline.",
      refusals: "Writes of values too large to hold.", stalls: "Writes that could not have the shared table.",
      general_calls: "Calls that something kept off the fast path.", stale_hits: "Stale values served.",
      refreshes: "Refreshes of stale values begun.", refresh_failures: "Refreshes that failed.",
      local_hits: "Lookups answered by a copy in memory.", remote_hits: "Lookups answered by the remote.",
      invalidations: "Copies dropped on an invalidation from Redis.", entries: "Entries held, expired or not.",
      bytes: "What the entries take.", max_bytes: "The most that they may take.",
      usable: "Whether the shared file can be used.", remote_up: "Whether the remote can be reached."
    }.freeze
    LISTENER_STATES = %i[idle connecting listening late untracked].freeze
    private_constant :HEADERS, :HELP, :LISTENER_STATES

    # @param store [ActiveSupport::Cache::FastCacheStore, nil] without one, it is +Rails.cache+ at each scrape
    # @raise [ArgumentError] for any other store
    def initialize(store = nil)
      @stats = store && stats_of(store)
    end

    # @param env [Hash] Rack's
    # @return [Array] a Rack response
    def call(env)
      case env["REQUEST_METHOD"]
      when "HEAD" then [200, HEADERS.dup, []]
      when "GET", nil then [200, HEADERS.dup, [to_s]]
      else [405, { "allow" => "GET, HEAD" }, []]
      end
    end

    # @return [Hash{Symbol => Integer}] the counters and gauges, for a registry of the app's own
    def to_h = sample.then { counters(_1).merge(gauges(_1)) }

    # @return [String] all the stats, as Prometheus reads them
    def to_s
      sample = self.sample
      [*counters(sample).map { |name, value| family("#{name}_total", :counter, HELP[name], "" => value) },
       *gauges(sample).map { |name, value| family(name, :gauge, HELP[name], "" => value) },
       *listeners(sample), block_times(sample)].join
    end

    # @return [String]
    def inspect = "#<#{self.class}>"

    private

    def stats_of(store)
      Stats.of(store) or raise ArgumentError, "#{self.class} needs a fast_cache_store (got a #{store.class})"
    end

    def sample = (@stats || stats_of(defined?(::Rails.cache) && ::Rails.cache)).sample
    def counters(sample) = { stalls: 0, **sample.counters }

    def gauges(sample)
      flags = { usable: sample.usable, remote_up: sample.remote_up }.compact
      sample.gauges.merge(flags.transform_values { _1 ? 1 : 0 })
    end

    def listeners(sample)
      return if sample.remote_up.nil?

      family(:listener_state, :gauge, "Listeners in each state.",
             LISTENER_STATES.to_h { [%({state="#{_1}"}), sample.listeners.count(_1)] })
    end

    def block_times(sample)
      *counts, microseconds = sample.block_times
      total = 0
      buckets = [*Native::Table::BLOCK_TIME_BOUNDS, "+Inf"].zip(counts).to_h { [%(_bucket{le="#{_1}"}), total += _2] }
      family(:fetch_block_duration_seconds, :histogram, "The time spent in fetch blocks.",
             **buckets, "_sum" => microseconds / 1e6, "_count" => total)
    end

    def family(name, type, help, series)
      name = "fast_cache_#{name}"
      "# HELP #{name} #{help}\n# TYPE #{name} #{type}\n#{series.map { "#{name}#{_1} #{_2}\n" }.join}"
    end
  end
end
