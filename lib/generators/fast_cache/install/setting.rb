# frozen_string_literal: true

require "ripper"

module FastCache
  module Generators
    # One statement of a configuration file that sets +cache_store+.
    class Setting
      MENTION = /^[^#\n]*\bcache_store\s*(\|\|)?=(?!=)/
      PLAIN = /\A *config\.cache_store *= *\[?\s*:(\w+)\s*(?:,(.*?))?\s*\z/m

      def self.all_in(text)
        text.enum_for(:scan, MENTION).map { new(text, Regexp.last_match.begin(0)) }
      end

      # +ends_at+ is the place after its last line.
      attr_reader :indent, :ends_at

      def initialize(text, start)
        lines = text[start..].lines
        count = (1..lines.size).find { Ripper.sexp(lines.first(_1).join) } || 1
        @source = lines.first(count).join
        @indent = @source[/\A */]
        @ends_at = start + @source.size
      end

      # The store's name. nil unless this is a plain assignment of a Symbol, with any arguments.
      def store = (code[PLAIN, 1]&.to_sym if Ripper.sexp(@source) in [:program, [[:assign, *]]])

      # The source of its options, without braces. They are whatever follows the first +skipped+ arguments.
      def options(skipped = 0)
        rest = code[PLAIN, 2].to_s
        rest = rest.delete_suffix("]") if code.match?(/= *\[/)
        skipped.times { rest = after_argument(rest) }
        rest = rest.strip
        rest = "**#{rest}" unless rest.empty? || rest.start_with?("{") || Ripper.sexp("{ #{rest} }")
        (rest.start_with?("{") ? rest[1..-2] : rest).strip.delete_suffix(",").gsub(/\s*\n\s*/, " ")
      end

      private

      def code = Ripper.lex(@source).map { |_, kind, text| kind == :on_comment ? "\n" : text }.join

      def after_argument(text)
        commas = text.enum_for(:scan, ",").map { Regexp.last_match.begin(0) }
        comma = commas.find { Ripper.sexp(text[0, _1]) }
        comma ? text[(comma + 1)..] : ""
      end
    end
  end
  private_constant :Generators
end
