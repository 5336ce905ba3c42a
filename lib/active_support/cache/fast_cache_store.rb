# frozen_string_literal: true

require_relative "../../fast_cache/store"

# The class is opened inside FastCache so that it can see the gem's private constants.
module FastCache
  # A cache store that keeps its entries in Rust, within a true memory limit.
  #
  #   config.cache_store = :fast_cache_store, { size: 64.megabytes }
  #
  # Each method first offers the call to Rust. If Rust declines, Rails' own method runs, and
  # reaches the same entries through the hooks in FastCache::Store::Entries.
  class ::ActiveSupport::Cache::FastCacheStore < ActiveSupport::Cache::Store # rubocop:disable Style/ClassAndModuleChildren
    include Store::Changes::SingletonMethods
    include Store::Backports unless method_defined?(:read_counter)
    include Store::Entries
    include Store::Events
    include Store::Counters
    include Store::Housekeeping
    include Store::SingleFlight
    include Store::Statistics

    DECLINED = Native::DECLINED
    MISS = Native::MISS
    DEFAULT_SIZE = 32 * 1024 * 1024
    REMOTE_OPTIONS = %i[url redis remote host path sentinels].freeze
    private_constant :DECLINED, :MISS, :DEFAULT_SIZE, :REMOTE_OPTIONS

    # @return [true] Active Record may keep a record's version out of its key
    def self.supports_cache_versioning?
      true
    end

    # @param options [Hash, nil] MemoryStore's options, and those below
    # @option options [Numeric] :size the most bytes to hold (32 MB)
    # @option options [Numeric] :max_entries the most entries to hold (no limit)
    # @option options [Boolean] :freeze share one deep-frozen copy of each value among its readers
    # @option options [Boolean] :single_flight of callers that miss a key together, only one runs its block
    # @option options [String, Array<String>] :url the Redis to stand in front of, with RedisCacheStore's other options
    # @option options [ActiveSupport::Cache::Store, Symbol, Array] :remote any other store to stand in front of
    # @option options [Numeric] :max_staleness how long a copy may outlive a change in the remote (1 second)
    # @option options [Numeric] :max_local_age how long a copy is kept while Redis reports changes (60 seconds)
    # @raise [ArgumentError] if a limit is not a positive number
    def initialize(options = nil)
      options = options ? options.dup : {}
      @table = new_table(options)
      options = open_remote(options)
      @by_reference = options.key?(:coder) && !options[:coder]
      @custom_coder = !@by_reference && (options.key?(:coder) || options.key?(:serializer))
      options[:coder] = Store::Entries.default_coder unless @by_reference || @custom_coder
      options[:compress] ||= false
      super
      adopt_remote if @remote
      @monitor = Monitor.new
      @flights = Flights.new
      open_fast_path
    end

    # (see ActiveSupport::Cache::Store#fetch)
    def fetch(name, options = nil)
      return super unless block_given?

      value = @fast.fetch(name, options)
      return super if DECLINED.equal?(value)
      return value unless MISS.equal?(value)

      pending = Store::PendingWrite.new(self, @fast.defaults, options && settled(options))
      value = yield name, pending
      options = pending.options_given(@fast.defaults)
      write(name, value, options) unless value.nil? && merged_options(options)[:skip_nil]
      value
    end

    # (see ActiveSupport::Cache::Store#read)
    def read(name, options = nil)
      value = @fast.read(name, options)
      DECLINED.equal?(value) ? super : value
    end

    # (see ActiveSupport::Cache::Store#write)
    def write(name, value, options = nil)
      stored = @fast.write(name, value, options)
      DECLINED.equal?(stored) ? super : stored
    end

    # (see ActiveSupport::Cache::Store#delete)
    def delete(name, options = nil)
      deleted = @fast.delete(name, options)
      DECLINED.equal?(deleted) ? super : deleted
    end

    # (see ActiveSupport::Cache::Store#exist?)
    def exist?(name, options = nil)
      found = @fast.exist?(name, options)
      DECLINED.equal?(found) ? super : found
    end

    # (see ActiveSupport::Cache::Store#read_multi)
    def read_multi(*names)
      return {} if names.empty?

      options = names.extract_options!
      hits = @fast.read_multi(names, options, false)
      DECLINED.equal?(hits) ? super(*names, options) : hits
    end

    # (see ActiveSupport::Cache::Store#fetch_multi)
    def fetch_multi(*names, &)
      return super if names.empty? || !block_given?

      options = names.extract_options!
      hits = @fast.read_multi(names, options, true)
      return super(*names, options, &) if DECLINED.equal?(hits)

      hits.size == names.size ? hits : generate_missing(names, hits, merged_options(options), &)
    end

    # (see ActiveSupport::Cache::Store#write_multi)
    # @return [Hash, nil] +hash+, or nil if the remote failed
    def write_multi(hash, options = nil)
      return hash if hash.empty? || !DECLINED.equal?(@fast.write_multi(hash, options))

      hash if super || !@remote
    end

    # (see ActiveSupport::Cache::Store#delete_multi)
    def delete_multi(names, options = nil)
      return 0 if names.empty?

      count = @fast.delete_multi(names, options)
      DECLINED.equal?(count) ? super(names.dup, options) : count
    end

    # Atomically adds to a counter. A missing one is created with the call's TTL; an existing one keeps its own.
    # @return [Integer] the new count
    def increment(name, amount = 1, options = nil)
      return increment(name, 1, amount) if amount.is_a?(Hash)

      count = @fast.increment(name, amount, options)
      DECLINED.equal?(count) ? change_counter(:increment, name, amount, options) : count
    end

    # Atomically subtracts from a counter, as {#increment} adds.
    # @return [Integer] the new count
    def decrement(name, amount = 1, options = nil)
      return decrement(name, 1, amount) if amount.is_a?(Hash)

      count = @fast.increment(name, -amount, options)
      DECLINED.equal?(count) ? change_counter(:decrement, name, amount, options) : count
    end

    # Runs the block. With a remote, reads inside it repeat, as with Rails' own stores.
    def with_local_cache(&)
      @remote ? @remote.with_local_cache(&) : yield
    end

    # Ends the remote tier's threads and connections, if there is one. The next call opens them again.
    # @return [nil]
    def close
      @remote&.close
      nil
    end

    # Runs the block while no other thread is in a +synchronize+ block on this store.
    def synchronize(&)
      @monitor.synchronize(&)
    end

    private

    # As with MemoryStore, a copy shares the entries and the options.
    def initialize_copy(_original)
      super
      open_fast_path
    end

    def marshal_dump
      raise TypeError, "#{self.class} cannot be dumped: its entries live in this process"
    end

    def new_table(options)
      size, max_entries = options.values_at(:size, :max_entries)
      Native::Table.new(size.nil? ? DEFAULT_SIZE : Limit.count(:size, size),
                        max_entries.nil? ? Limit::NONE : Limit.count(:max_entries, max_entries), Store::Objects)
    end

    # Returns the options that are this store's own, which hold no address or password.
    def open_remote(options)
      @remote = nil
      return options if REMOTE_OPTIONS.none? { options.key?(_1) }

      require_relative "../../fast_cache/remote"
      settings = Remote::Settings.new(options, REMOTE_OPTIONS)
      ActiveSupport::Cache::FastCacheStore.include(Remote::Hooks) if (@remote = settings.tier(@table))
      settings.store_options
    end

    def open_fast_path
      gate = Store::Gate.new(self, custom_coder: @custom_coder)
      @fast = Native::FastPath.new(@table, self, gate, ActiveSupport::Duration, @max_key_size || nil, @by_reference)
      front_remote if @remote
    end

    # A call's options as they stand before its block runs, which is when Rails turns +expires_at+ into a TTL.
    def settled(options)
      options.key?(:expires_at) ? merged_options(options) : options.dup
    end

    def generate_missing(names, hits, options)
      writes = {}
      values = names.index_with { |name| hits.fetch(name) { writes[name] = yield name } }
      write_multi(options[:skip_nil] ? writes.compact : writes, options)
      values
    end
  end
end
