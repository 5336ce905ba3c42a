# frozen_string_literal: true

module Bench
  # Prints a Markdown table a row at a time, so that a long run shows its progress.
  class Report
    FIRST_COLUMN = 60

    def initialize(title, *headings)
      @widths = [FIRST_COLUMN, *headings.drop(1).map { [_1.size, 11].max }]
      puts "\n#{title}\n\n"
      row(*headings)
      puts "|#{"-" * (FIRST_COLUMN + 2)}|#{@widths.drop(1).map { "#{"-" * (_1 + 1)}:" }.join("|")}|"
    end

    def row(name, *cells)
      cells = cells.zip(@widths.drop(1)).map { |cell, width| self.class.cell(cell).rjust(width) }
      puts "| #{[name.ljust(FIRST_COLUMN), *cells].join(" | ")} |"
      $stdout.flush
    end

    def self.cell(value)
      return value.to_s unless value.is_a?(Numeric)
      return format(value < 10 ? "%.2f" : "%.1f", value) if value.is_a?(Float) && value < 100

      value.round.to_s.gsub(/(\d)(?=(\d{3})+\z)/, '\1,')
    end

    # The targets are for YJIT.
    def self.verdict(target, ratio)
      target && Bench.yjit? ? "#{target}#{" MISSED" if ratio < target}" : ""
    end
  end
end
