# frozen_string_literal: true

require_relative "../../fast_cache/store"

# The class is opened inside FastCache so that it can see the gem's private constants.
module FastCache
  # A cache store that keeps its entries in Rust, within a fixed amount of memory.
  #
  #   config.cache_store = :fast_cache_store, { size: 64.megabytes }
  #
  # Each method first offers the call to the fast path, which runs it in Rust. That answers with the result, or with
  # what Ruby needs to finish the call. If it declines, Rails' own method runs, and comes to FastCache::Store::Entries.
  class ::ActiveSupport::Cache::FastCacheStore < ActiveSupport::Cache::Store # rubocop:disable Style/ClassAndModuleChildren
    include Guard::Changes::SingletonMethods
    include Store::Backports unless method_defined?(:read_counter)
    include Store::Unwrapping
    include Store::Setup
    include Store::Keys
    include Store::Entries
    include Store::Coding
    include Store::Reading
    include Store::QuietReads
    include Store::Writing
    include Store::Fetching
    include Store::Tags
    include Store::Counters
    include Store::Events
    include Store::Housekeeping
    include Store::Insight
    include Store::Inspection

    DECLINED = Native::DECLINED
    MISS = Native::MISS
    Detour = Native::Detour
    private_constant :DECLINED, :MISS, :Detour

    # @return [true] Active Record may keep a record's version out of its key
    def self.supports_cache_versioning?
      true
    end

    # @overload initialize(*urls, options = nil)
    # @param options [Hash, nil] MemoryStore's options, and those below. Names and values may be text, as from YAML
    # @option options [Numeric] :size the most bytes to hold (32 MB)
    # @option options [Numeric] :max_entries the most entries to hold (no limit)
    # @option options [Boolean, String, Pathname] :shared one cache for the host's processes, in this file or the app's
    # @option options [Boolean, String, Pathname] :metrics publish a private or remote store's figures for the host
    # @option options [Boolean] :profile sample the traffic, for {#usage} and {#report}
    # @option options [Boolean] :freeze share one deep-frozen copy of each value among its readers
    # @option options [Boolean] :single_flight of callers that miss a key together, only one runs its block
    # @option options [Numeric] :stale_if_error how long after expiry +fetch+ gives the stale value if its block raises
    # @option options [Numeric] :stale_while_revalidate for how long it does so while one caller refreshes it
    # @option options [Boolean] :views take a short way for fragment caching
    # @option options [Boolean, :misses] :instrument which calls emit events: all, all but hits in memory, or none
    # @option options [String, Array<String>] :url the Redis to stand in front of, with RedisCacheStore's other options
    # @option options [ActiveSupport::Cache::Store, Symbol, Array] :remote any other store to stand in front of
    # @option options [Numeric] :max_staleness how long a copy may outlive a change in the remote (1 second)
    # @option options [Numeric] :max_local_age how long a copy is kept at most (an hour or a minute, by remote)
    # @raise [ArgumentError] naming an option whose value will not do
    def initialize(*arguments)
      check_rails
      settings = Config::Settings.new(arguments)
      super(settings.store_options)
      assemble(settings)
    end

    # (see ActiveSupport::Cache::Store#fetch)
    def fetch(name, options = nil)
      seen = @request_cache&.seen
      answer = block_given? ? @fast.fetch(name, options, seen) : @fast.fetch_without_block(name, options, seen)
      return answer unless Detour === answer

      case answer
      when MISS
        given = pending_write(options)
        save_result(name, given.run(@table) { yield name, given }, given, given.ticket)
      when Native::Ticket
        block_given? ? fetch_with(answer, name, options) { |pending| yield name, pending } : read_with(answer, options)
      else fetch_as_rails(answer, name, options) { super }
      end
    end

    # (see ActiveSupport::Cache::Store#read)
    def read(name, options = nil)
      answer = @fast.read(name, options, @request_cache&.seen)
      answer = finish_read(answer, name, options) { super } if Detour === answer
      open_fragment(name, options) if nil.equal?(answer) && Fragments.name?(name)
      answer
    end

    # (see ActiveSupport::Cache::Store#write)
    def write(name, value, options = nil)
      answer = @fast.write_unscoped(name, value, options)
      answer == true || save(name, value, options, ticket_of(name), answer) { super }
    end

    # (see ActiveSupport::Cache::Store#delete)
    def delete(name, options = nil)
      answer = @fast.delete(name, options)
      return @backend.delete(answer, merged_options(options)) if String === answer

      DECLINED.equal?(answer) ? super : answer
    end

    # (see ActiveSupport::Cache::Store#exist?)
    def exist?(name, options = nil)
      answer = @fast.exist?(name, options)
      DECLINED.equal?(answer) ? reading(:read, name) { super } : answer
    end

    # (see ActiveSupport::Cache::Store#read_multi)
    ruby2_keywords def read_multi(*names)
      hits = @fast.read_multi(names, false, @request_cache&.seen)
      hits = finish_read_multi(hits, names) { super } unless Hash === hits
      open_collection(names.reject { hits.key?(_1) }) if hits.size < names.size && Fragments.name?(names.first)
      hits
    end

    # (see ActiveSupport::Cache::Store#fetch_multi)
    ruby2_keywords def fetch_multi(*names, &block)
      return super unless block

      hits = @fast.read_multi(names, true, @request_cache&.seen)
      return fetch_multi_as_rails(hits, names, block) { |given, each| super(*given, &each) } if Detour === hits

      hits = finish_read_multi(hits, names) unless Hash === hits
      options = names.extract_options!
      hits.size == names.size ? hits : fetch_missing(names, hits, options, block)
    end

    # (see ActiveSupport::Cache::Store#write_multi)
    # @return [Hash, nil] +hash+, or nil if the remote failed
    def write_multi(hash, options = nil)
      hash if save_multi(hash, options) { super(_1, options) }
    end

    # (see ActiveSupport::Cache::Store#delete_multi)
    def delete_multi(names, options = nil)
      count = @fast.delete_multi(names, options)
      DECLINED.equal?(count) ? super(names.dup, options) : count
    end

    # Atomically adds to a counter. A missing one is created with the call's TTL; an existing one keeps its own.
    # @return [Integer, nil] the new count, or nil if a remote failed or a shared cache has no file
    def increment(name, amount = 1, options = nil)
      return increment(name, 1, amount) if amount.is_a?(Hash)

      answer = @fast.increment(name, amount, options)
      Integer === answer ? answer : finish_count(answer, :increment, name, amount, options)
    end

    # Atomically subtracts from a counter, as {#increment} adds.
    # @return [Integer, nil] the new count
    def decrement(name, amount = 1, options = nil)
      return decrement(name, 1, amount) if amount.is_a?(Hash)

      answer = @fast.decrement(name, amount, options)
      Integer === answer ? answer : finish_count(answer, :decrement, name, amount, options)
    end

    # Runs the block. With a remote, reads inside it repeat, as with Rails' own stores.
    def with_local_cache(&)
      @request_cache ? @request_cache.open(&) : yield
    end

    # Ends the remote tier's threads and connections, or lets go of a shared file. The next call opens them again.
    # @return [nil]
    def close
      @stats.close
      @backend.close
      nil
    end

    # Runs the block while no other thread is in a +synchronize+ block on this store.
    def synchronize(&)
      @monitor.synchronize(&)
    end
  end
end
