# frozen_string_literal: true

module FastCache
  # A store's numbers and its health, for the host where they can be had and otherwise for this process.
  # They need no scan, and ask nothing of the remote.
  class Stats
    COUNTERS = %i[hits misses writes evictions expirations refusals stalls general_calls stale_hits refreshes
                  refresh_failures local_hits remote_hits invalidations].freeze
    GAUGES = %i[entries bytes max_bytes].freeze

    ALONE = "No other process has the cache open, so this may not be the workers' cache. If the app is running, it " \
            "uses another file, as it does in another container."

    # +block_times+ has each bucket's count, and then their microseconds. +listeners+ has one state for each
    # table that has copies. +troubles+ are sentences. +processes+ is how many are counted.
    Sample = Struct.new(:counters, :gauges, :block_times, :listeners, :troubles, :remote_up, :usable, :processes) do
      def stats = { **counters, **gauges, hit_rate: counters[:hits].fdiv([reads, 1].max) }
      def reads = counters[:hits] + counters[:misses]
      def active? = (reads + counters[:writes]).positive?
    end

    # nil for any other store.
    def self.of(store) = store.instance_variable_get(:@stats).then { _1 if _1.is_a?(self) }

    attr_reader :table, :remote, :settings

    def initialize(backend, settings)
      @backend = backend
      @table = backend.table
      @remote = backend.remote
      @settings = settings
      return unless settings[:metrics] && !settings[:shared]

      require_relative "stats/aggregator"
      @aggregator = Aggregator.new(self, settings.open_aggregator)
    end

    def for_host? = !@aggregator.nil? || !!@settings[:shared]

    # A sentence, if nothing shows that this process has found the workers' cache.
    def alone_warning = (ALONE if @settings[:shared] && !@remote && own.then { _1.usable && _1.processes == 1 })

    def sample = @aggregator ? @aggregator.host : own

    # The table's own, which are the host's if it is shared.
    def own
      stats = @backend.stats
      failure, = @table.failure
      troubles = [*("The shared cache #{@table.path} #{failure}." if failure), *@remote&.status&.causes]
      Sample.new(stats.slice(*COUNTERS), stats.slice(*GAUGES), @table.block_times, [*stats[:listener]], troubles,
                 @remote && @remote.status.outage.nil?, failure.nil?, stats.fetch(:members, 1))
    end

    # Runs a block that sets the table's totals to zero. The host's go on.
    def resetting(&) = @aggregator ? @aggregator.resetting(&) : yield

    def close = @aggregator&.close

    # The mode, the size and the place.
    def description
      size = Config::Units.size(@table.stats[:max_bytes])
      size = "no limit" if @settings[:size] == Config::Setting::NO_LIMIT
      where = @settings[:shared] ? "shared on this host, in #{Log.escape(@table.path)}" : "private to each process"
      "#{size}, #{where}#{", in front of #{@remote.description}" if @remote}"
    end

    def inspect = "#<fast_cache figures>"
  end
  private_constant :Stats
end
