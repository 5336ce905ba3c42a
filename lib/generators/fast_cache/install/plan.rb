# frozen_string_literal: true

require_relative "setting"

module FastCache
  module Generators
    # The lines that one environment's file is to gain. They follow the app's own setting, which stays as it is.
    class Plan
      MARK = "# Added by fast_cache:install."
      SIZE = %("256MB")
      REMOTES = %i[solid_cache_store redis_cache_store mem_cache_store].freeze
      # The stores that are replaced, and how many arguments each has before its options.
      REPLACED = { memory_store: 0, file_store: 1, nil => 0 }.freeze
      IN_FRONT = ["The store above keeps the entries, and memory has copies of those that are read."].freeze
      ON_ONE_HOST = ["One cache for all the processes of this host or container. Other containers, such as those",
                     "of jobs or a console, have their own, and their deletes do not reach this one. If you have",
                     "any, add remote: :solid_cache_store or url: for a Redis."].freeze
      IN_ONE_PROCESS = ["As in production, so that tags and the other options work here too."].freeze
      OBSERVED = "With instrument: :misses, hits stay fast under %s, which then hears of all but those."

      # The text without what a Plan has added.
      def self.undo(text)
        start = text.index(/^ *#{Regexp.escape(MARK)}/) or return text
        setting = Setting.all_in(text).find { _1.ends_at > start }
        setting&.store == :fast_cache_store ? text[0, start] + text[setting.ends_at..] : text
      end

      # +setting+ is the app's own, or nil. +observer+ names a gem that hears every event.
      def initialize(setting, is_production:, observer:)
        @setting = setting
        @is_production = is_production
        @observer = observer
      end

      # Entries that are held by reference cannot be shared.
      def understood?
        return true if @setting.nil? || in_front?

        !@setting.store.nil? && REPLACED.key?(@setting.store) && !kept_options.match?(/\bcoder\b/)
      end

      def in_front? = REMOTES.include?(@setting&.store)

      def reasons
        purpose = in_front? ? IN_FRONT : (ON_ONE_HOST if @is_production) || IN_ONE_PROCESS
        [*purpose, *(format(OBSERVED, @observer) if @observer)]
      end

      def statement
        own = { remote: ("config.cache_store" if in_front?), shared: (true if @is_production), views: true,
                size: (SIZE if @is_production), instrument: (":misses" if @observer) }.compact
        kept = in_front? ? "" : kept_options
        options = own.reject { |name, _| kept.match?(/\b#{name}\b/) }.map { |name, value| "#{name}: #{value}" }
        "config.cache_store = :fast_cache_store, { #{[*options, kept].reject(&:empty?).join(", ")} }"
      end

      # They go after the statement +after+, or else at the end of the file's block.
      def apply(text, after)
        place = after&.ends_at || text.rindex(/^end\b/)
        lines = [MARK, *reasons.map { "# #{_1}" }, statement].map { "#{after&.indent || "  "}#{_1}\n" }
        text.dup.insert(place, lines.join)
      end

      private

      def kept_options = @setting ? @setting.options(REPLACED.fetch(@setting.store, 0)) : ""
    end
  end
end
