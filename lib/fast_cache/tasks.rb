# frozen_string_literal: true

require "active_support/cache/fast_cache_store"

module FastCache
  # What the rake tasks do. Each has a process of its own, so it first makes sure that it reaches the workers' cache.
  class Tasks
    Refusal = Class.new(StandardError)

    CANNOT_SEE = "This task cannot see the workers' caches: each process has its own, and this one's is empty. " \
                 "Give the store shared: true or metrics: true, or call Rails.cache.report inside a worker."
    CANNOT_REACH = "This task cannot reach the workers' caches, since each process has its own. Restart the " \
                   "workers, or give the store shared: true."
    PROBE = "fast_cache:probe"
    WHOLE = { namespace: nil }.freeze

    def self.run(name, *)
      said = new(::Rails.cache).public_send(name, *)
      said.is_a?(String) ? puts(said) : said.each { puts _1 }
    rescue Refusal, ArgumentError, NotImplementedError => e
      abort e.message
    end

    def initialize(cache)
      @cache = cache
      @stats = Stats.of(cache) or raise Refusal, "Rails.cache is a #{cache.class} here, not fast_cache."
    end

    def report
      return CANNOT_SEE unless @stats.for_host?

      probe
      @cache.report
    end

    def health
      raise Refusal, CANNOT_SEE unless @stats.for_host?

      probe
      health = Report::Health.new(@stats.sample)
      text = [*health.lines, *@stats.alone_warning].join("\n")
      health.troubles.empty? ? text : raise(Refusal, text)
    end

    def clear(namespace = nil)
      if namespace.present? && @stats.remote && !@stats.remote.clears_by_namespace?
        raise Refusal, "#{@stats.remote.store.class} can only clear every namespace at once, so nothing was cleared."
      end

      reaching do
        @cache.clear(namespace.present? ? { namespace: } : nil)
        namespace.present? ? "Cleared the namespace #{Log.escape(namespace)}." : "Cleared the cache."
      end
    end

    def keys(*parts)
      check_reach
      @cache.each_key(parts.join(",").presence).lazy.map { Log.escape(_1) }
    end

    def describe(*parts)
      reaching { @cache.describe(*find(given(parts, "key"))).compact.map { |name, value| "#{name}: #{value}" } }
    end

    def delete(*parts)
      key = given(parts, "key")
      reaching { "Deleted #{Log.escape(key)}.".tap { @cache.delete(*find(key)) } }
    end

    def delete_tagged(*parts)
      tag = given(parts, "tag")
      reaching do
        refuse_absent("tag", tag) unless @cache.__send__(:tag?, tag)
        @cache.delete_tagged(tag)
        "Invalidated the tag #{Log.escape(tag)}."
      end
    end

    private

    # Rake splits its arguments at commas, so this puts them back.
    def given(parts, what) = parts.join(",").presence || raise(Refusal, "Name the #{what} in brackets after the task.")

    # The name and options of an entry. The report shows a whole key, with its namespace, and escapes or shortens it.
    def find(text)
      names = [text, Log.unescape(text)].uniq
      found = names.product([nil, WHOLE]).find { @cache.describe(*_1) }
      found || find_shortened(text, names.last) || refuse_absent("key", text)
    end

    def find_shortened(text, start)
      return unless text.end_with?("...")

      keys = @cache.each_key(/\A#{Regexp.escape(start.scrub)}/, WHOLE).first(2)
      raise Refusal, "Several keys start with #{Log.escape(start)}." if keys.many?

      [keys.first, WHOLE] if keys.any?
    end

    def refuse_absent(what, text)
      absence = ["There is no #{what} #{Log.escape(text)}.", *@stats.alone_warning].join(" ")
      raise Refusal, @stats.remote&.status&.outage || absence
    end

    def probe = @stats.remote&.check(@cache.__send__(:normalize_key, PROBE, @cache.options.dup))

    # The block says what it did or found.
    def reaching
      check_reach
      done = yield
      outage = @stats.remote&.status&.outage
      outage ? raise(Refusal, outage) : [*done, *@stats.alone_warning]
    end

    def check_reach
      return if @stats.remote
      raise Refusal, CANNOT_REACH unless @stats.settings[:shared]

      failure, deletes_reach = @stats.table.failure
      raise Refusal, @stats.own.troubles.first if failure && !deletes_reach
    end
  end
  private_constant :Tasks
end
