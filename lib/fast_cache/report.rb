# frozen_string_literal: true

require_relative "report/advice"

module FastCache
  # What +stats+, +usage+ and +explain+ say, as text for a person.
  class Report
    BAR_WIDTH = 40
    TOTALS = { writes: "writes", evictions: "evictions", expirations: "expirations", refusals: "refused as too large",
               stalls: "stalled" }.freeze

    def initialize(stats, usage, causes, options)
      @stats = stats
      @usage = usage
      @causes = causes
      @options = options
    end

    def to_s
      sections = [figures, prefixes, largest, hottest, curve, speed,
                  section("Advice", [Advice.new(@stats, @usage, @options[:max_entries]).to_s])]
      "#{sections.compact.join("\n\n")}\n"
    end

    private

    def figures
      hits, misses, entries = @stats.values_at(:hits, :misses, :entries).map { number(_1) }
      held, limit, expired = [*@stats.values_at(:bytes, :max_bytes), @usage[:expired_bytes]].map do
        Config::Units.size(_1)
      end
      section(title, ["#{entries} entries take #{held} of #{limit}, of which #{expired} has expired",
                      "#{hits} hits, #{misses} misses: a hit rate of #{Advice.percent(@stats[:hit_rate])}",
                      TOTALS.filter_map { |key, name| "#{number(@stats[key])} #{name}" if @stats[key] }.join(", "),
                      *remote_figures])
    end

    def title
      return "fast_cache, shared on this host (members: #{@stats[:members]})" if @stats.key?(:members)

      "fast_cache, in process #{Process.pid}"
    end

    def remote_figures
      return unless @stats.key?(:local_hits)

      "#{number(@stats[:local_hits])} lookups answered by memory and #{number(@stats[:remote_hits])} by the remote"
    end

    def prefixes
      table("What fills it", @usage[:prefixes], :prefix) do |row|
        [Config::Units.size(row[:bytes]), "#{number(row[:entries])} entries", *reads(row)]
      end
    end

    def largest = table("Largest entries", @usage[:largest], :key) { [Config::Units.size(_1[:bytes])] }

    def hottest = table("Most read", @usage[:hottest] || [], :key) { reads(_1) }

    def reads(row) = row.key?(:hits) ? ["#{number(row[:hits])} hits", "#{number(row[:misses])} misses"] : []

    def curve
      rows = (@usage[:hit_rate_by_size] || {}).map do |bytes, rate|
        bar = ("#" * (rate * BAR_WIDTH).round).ljust(BAR_WIDTH)
        mark = " now" if bytes == @stats[:max_bytes]
        "#{Config::Units.size(bytes).rjust(8)} |#{bar}| #{Advice.percent(rate).rjust(6)}#{mark}"
      end
      section(@stats.key?(:local_hits) ? "Hits in memory by size" : "Hit rate by size", rows)
    end

    def speed = section("Speed", @causes.empty? ? ["Ordinary calls take the fast path."] : @causes)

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
