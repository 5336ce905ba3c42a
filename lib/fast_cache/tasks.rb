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
    ALONE = "No other process has the cache open. If the app is running, it uses another file."
    PROBE = "fast_cache:probe"

    def self.run(name, *)
      puts new(::Rails.cache).public_send(name, *)
    rescue Refusal, ArgumentError => e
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
      text = [*health.lines, *(ALONE if alone?)].join("\n")
      health.troubles.empty? ? text : raise(Refusal, text)
    end

    def clear(namespace = nil)
      if namespace.present? && @stats.remote && !@stats.remote.clears_by_namespace?
        raise Refusal, "#{@stats.remote.store.class} can only clear every namespace at once, so nothing was cleared."
      end

      changing do
        @cache.clear(namespace.present? ? { namespace: } : nil)
        namespace.present? ? "Cleared the namespace #{Log.escape(namespace)}." : "Cleared the cache."
      end
    end

    def delete(*parts)
      key = given(parts, "key")
      changing { "#{@cache.delete(key) ? "Deleted" : "There was no"} #{Log.escape(key)}." }
    end

    def delete_tagged(*parts)
      tag = given(parts, "tag")
      changing { @cache.delete_tagged(tag).then { "Invalidated the tag #{Log.escape(tag)}." } }
    end

    private

    # Rake splits its arguments at commas, so this puts them back.
    def given(parts, what) = parts.join(",").presence || raise(Refusal, "Name the #{what} in brackets after the task.")
    def alone? = @stats.settings[:shared] && !@stats.remote && @stats.own.then { _1.usable && _1.processes == 1 }
    def probe = @stats.remote&.check(@cache.__send__(:normalize_key, PROBE, @cache.options.dup))

    # The block says what it did.
    def changing
      check_reach
      done = yield
      outage = @stats.remote&.status&.outage
      outage ? raise(Refusal, outage) : [done, *(ALONE if alone?)]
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
