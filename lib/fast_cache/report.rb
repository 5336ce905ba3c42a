# frozen_string_literal: true

require_relative "report/advice"
require_relative "report/health"

module FastCache
  # What +stats+, +usage+ and +explain+ say, as text for a person.
  class Report
    BAR_WIDTH = 40
    TOTALS = { writes: "writes", evictions: "evictions", expirations: "expirations", refusals: "refused as too large",
               stalls: "stalled", stale_hits: "stale values served" }.freeze

    def initialize(stats, usage, causes)
      @stats = stats
      @sample = stats.sample
      @figures = @sample.stats
      @usage = usage
      @causes = causes
      @health = Health.new(@sample)
    end

    def to_s
      sections = [title, section("Health", @health.lines), figures, prefixes, largest, hottest, curve, speed,
                  section("Advice", [advice])]
      "#{sections.compact.join("\n\n")}\n"
    end

    private

    # Whether the figures are of several tables, while +usage+ is of this process's alone.
    def summed? = @stats.for_host? && !@stats.settings[:shared]

    def figures
      hits, misses, entries = @figures.values_at(:hits, :misses, :entries).map { number(_1) }
      held, limit, expired = [*@figures.values_at(:bytes, :max_bytes), @usage[:expired_bytes]].map { size(_1) }
      expired = summed? ? "" : ", of which #{expired} has expired"
      section("Stats", ["#{entries} entries take #{held} of #{limit}#{expired}",
                        "#{hits} hits, #{misses} misses: a hit rate of #{Advice.percent(@figures[:hit_rate])}",
                        TOTALS.filter_map { "#{number(@figures[_1])} #{_2}" if @figures[_1] }.join(", "),
                        *remote_figures])
    end

    def title
      return "fast_cache, shared on this host (members: #{@sample.processes})" if @stats.settings[:shared]
      return "fast_cache, in process #{Process.pid}" unless summed?

      "fast_cache, on this host (processes: #{@sample.processes}). Any lists are those of process #{Process.pid}"
    end

    def advice
      return "Nothing can be said of size until the trouble above is over. See to that first." if @health.troubles.any?

      own = summed? ? @stats.own : @sample
      own.active? ? Advice.new(own.stats, @usage, @stats.settings).to_s : average_advice
    end

    def average_advice
      each = @sample.gauges.transform_values { _1 / [@sample.processes, 1].max }
      Advice.new(@figures.merge(each, max_bytes: @stats.own.gauges[:max_bytes]), {}, @stats.settings).to_s
    end

    def remote_figures
      return unless @figures.key?(:local_hits)

      "#{number(@figures[:local_hits])} lookups answered by memory and #{number(@figures[:remote_hits])} by the remote"
    end

    def prefixes
      table("What fills it", @usage[:prefixes], :prefix) do |row|
        [size(row[:bytes]), "#{number(row[:entries])} entries", *reads(row)]
      end
    end

    def largest = table("Largest entries", @usage[:largest], :key) { [size(_1[:bytes])] }

    def hottest = table("Most read", @usage[:hottest] || [], :key) { reads(_1) }

    def reads(row) = row.key?(:hits) ? ["#{number(row[:hits])} hits", "#{number(row[:misses])} misses"] : []

    def curve
      rows = (@usage[:hit_rate_by_size] || {}).map do |bytes, rate|
        bar = ("#" * (rate * BAR_WIDTH).round).ljust(BAR_WIDTH)
        mark = " now" if bytes == @stats.own.gauges[:max_bytes]
        "#{size(bytes).rjust(8)} |#{bar}| #{Advice.percent(rate).rjust(6)}#{mark}"
      end
      section(@figures.key?(:local_hits) ? "Hits in memory by size" : "Hit rate by size", rows)
    end

    def speed
      return section("Speed", @causes) if @causes.any?

      count = @figures[:general_calls]
      others = ("#{number(count)} did not, in another process or for a cause that has gone." if count.positive?)
      section("Speed", ["Ordinary calls take the fast path.", *others])
    end

    def size(bytes) = Config::Units.size(bytes)

    def table(heading, rows, name, &)
      cells = rows.map(&)
      widths = cells.transpose.map { _1.map(&:size).max }
      section(heading, rows.zip(cells).map do |row, own|
        [*own.zip(widths).map { |cell, width| cell.rjust(width) }, Log.escape(row[name])].join("  ")
      end)
    end

    def section(heading, lines) = ([heading, *lines.map { "  #{_1}" }].join("\n") unless lines.empty?)

    def number(count) = count.to_s.gsub(/\B(?=(\d{3})+\z)/, ",")
  end
  private_constant :Report
end
