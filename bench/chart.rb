# frozen_string_literal: true

# Draws speed.svg from the first table in docs/internals/performance.md.

require "erb"

DOCS = File.expand_path("../docs/internals", __dir__)
LEFT = 310
DECADE = 110
ROW = 20

table = File.readlines("#{DOCS}/performance.md").drop_while { !_1.start_with?("|") }.take_while { _1.start_with?("|") }
rows = table.drop(2).map { |line| line.delete("`").split("|").map(&:strip).values_at(1, 4) }
position = ->(ratio) { (LEFT + (DECADE * Math.log10(ratio * 10))).round }
height = (rows.size + 3) * ROW

grid = [0.1, 1, 10, 100, 1000].map do |ratio|
  x = position.call(ratio)
  %(<path d="M#{x} 40V#{height - 10}" stroke="#ccc"/><text x="#{x}" y="35" text-anchor="middle">#{ratio}×</text>)
end
bars = rows.each_with_index.map do |(name, ratio), index|
  y = (index + 3) * ROW
  left, right = [1, ratio.delete(",").to_f].map(&position).minmax
  %(<text x="#{LEFT - 8}" y="#{y - 3}" text-anchor="end">#{ERB::Util.h(name)}</text>) +
    %(<path d="M#{left} #{y - 7}H#{right}" stroke="#b5482a" stroke-width="13"/>) +
    %(<text x="#{right + 5}" y="#{y - 3}">#{ratio}</text>)
end

File.write("#{DOCS}/speed.svg", <<~SVG)
  <svg xmlns="http://www.w3.org/2000/svg" width="780" height="#{height}" font-family="sans-serif" font-size="12">
  <rect width="100%" height="100%" fill="#fff"/>
  <text x="#{LEFT}" y="16" font-weight="bold">Times as fast as MemoryStore, with YJIT (log scale)</text>
  #{[*grid, *bars].join("\n")}
  </svg>
SVG
