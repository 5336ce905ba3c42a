# frozen_string_literal: true

require_relative "config/setting"
require_relative "single_flight/object_leases"

module FastCache
  # A thread-safe cache that evicts the least recently used entry and expires entries by age.
  # Keys are compared as a Hash compares them, and values are held by reference.
  #
  #   cache = FastCache::Cache.new(1_000, 60)
  #   cache.fetch(:answer) { 6 * 7 }
  class Cache
    include Enumerable

    MISS = Native::MISS
    Setting = Config::Setting
    private_constant :MISS, :Setting

    # @return [Integer] the most entries to hold
    attr_reader :max_size

    # @return [Float, nil] the seconds that an entry lives after it is written
    attr_reader :ttl

    # Each argument may also be text, such as "1000", "5m" or "false".
    # @param max_size [Numeric] the most entries to hold
    # @param ttl [#to_f, nil] the seconds that an entry lives after it is written; nil for no expiry
    # @param expire_interval [Numeric] every so many operations, all expired entries are removed
    # @param single_flight [Boolean] the default for {#fetch}
    # @raise [ArgumentError] naming an argument that is out of range
    def initialize(max_size, ttl, expire_interval = 100, single_flight: false)
      @max_size = Setting.count(:max_size, max_size)
      @ttl = seconds(ttl)
      @expire_interval = Setting.count(:expire_interval, expire_interval)
      @single_flight = Setting.boolean(:single_flight, single_flight)
      open_table
    end

    # Changes the most entries to hold. Any beyond it are evicted at once.
    # @raise [ArgumentError] if it is out of range
    def max_size=(max_size)
      @max_size = Setting.count(:max_size, max_size)
      @table.resize(@max_size)
    end

    # Changes the TTL of later writes. Entries that are held keep their deadlines.
    # @raise [ArgumentError] if it is out of range
    def ttl=(ttl)
      @ttl = seconds(ttl)
    end

    # Returns the key's value. On a miss, stores and returns the block's result. No lock is held
    # while the block runs. The options are a Hash, so that a Hash without braces is still a key.
    # @option options [#to_f, nil] :ttl this entry's TTL
    # @option options [Boolean] :single_flight of callers that miss together, only one runs its block
    def fetch(key, options = nil, &)
      return fetch_with(key, **options, &) if options

      value = @table.get(key, MISS)
      return value unless MISS.equal?(value)

      @single_flight ? fill_once(key, @ttl, &) : fill(key, yield, @ttl)
    end

    # @return [Object, nil] the key's value, or nil on a miss
    def [](key)
      @table.get(key, nil)
    end

    # Stores a value with the cache's TTL.
    def []=(key, value)
      @leases.revoke(key) if @leases.in_use
      @table.store(key, value, @ttl)
    end

    # Stores a value.
    # @param ttl [#to_f, nil] this entry's TTL
    # @return [Object] +value+
    def store(key, value, ttl: @ttl)
      ttl = seconds(ttl)
      @leases.revoke(key) if @leases.in_use
      @table.store(key, value, ttl)
    end

    # @return [Boolean] whether the key has a live entry; asking does not make it more recent
    def key?(key)
      !MISS.equal?(@table.peek(key, MISS))
    end
    alias include? key?
    alias member? key?

    # @return [Object, nil] the value removed, or nil if there was none or it had expired
    def delete(key)
      @leases.revoke(key) if @leases.in_use
      @table.delete(key)
    end

    # Removes every entry.
    # @return [self]
    def clear
      @leases.revoke_all
      @table.clear
      self
    end

    # Removes every expired entry.
    # @return [self]
    def expire!
      @table.remove_expired
      self
    end

    # @return [Integer] the number of entries, including expired ones not yet removed
    def size
      @table.size
    end
    alias length size

    # As {#size}, or with an argument or a block as Enumerable#count.
    # @return [Integer]
    def count(*pair)
      pair.empty? && !block_given? ? @table.size : super
    end

    # @return [Boolean]
    def empty?
      @table.size.zero?
    end

    # Yields each live key and value from a snapshot, least recently used first.
    # @return [self, Enumerator]
    def each
      return enum_for(:each) { expire!.size } unless block_given?

      @table.remove_expired
      @table.snapshot.each_slice(3) { |key, value| yield [key, value] }
      self
    end

    # @return [Hash{Symbol => Numeric}] +:hits+, +:misses+, +:hit_rate+, +:writes+, +:evictions+,
    #   +:expirations+ and +:entries+
    def stats
      @table.stats
    end

    # Sets the running totals in {#stats} to zero.
    # @return [self]
    def reset_stats
      @table.reset_stats
      self
    end

    # @return [String]
    def inspect
      "<#{self.class.name} count=#{@table&.size} max_size=#{@max_size} ttl=#{@ttl.inspect}>"
    end

    private

    def initialize_copy(_original)
      super
      open_table(@table.snapshot)
    end

    def marshal_dump
      [(instance_variables - %i[@table @locks @leases]).to_h { [_1, instance_variable_get(_1)] }, @table.snapshot]
    end

    def marshal_load((variables, snapshot))
      variables.each { |name, value| instance_variable_set(name, value) }
      open_table(snapshot)
    end

    def open_table(snapshot = [])
      @locks = [SingleFlight::ProcessLock.maker]
      @leases = SingleFlight::ObjectLeases.new
      @table = Native::ObjectTable.new(@max_size, @expire_interval)
      snapshot.each_slice(3) { |key, value, deadline| @table.restore(key, value, deadline) }
      @table.reset_stats
    end

    def seconds(ttl)
      Setting.seconds(:ttl, ttl) unless ttl.nil?
    end

    def fetch_with(key, ttl: @ttl, single_flight: @single_flight, &)
      ttl = seconds(ttl)
      single_flight = Setting.boolean(:single_flight, single_flight)
      value = @table.get(key, MISS)
      return value unless MISS.equal?(value)

      single_flight ? fill_once(key, ttl, &) : fill(key, yield, ttl)
    end

    def fill(key, value, ttl)
      @leases.revoke(key) if @leases.in_use
      @table.fill(key, value, ttl)
    end

    def fill_once(key, ttl)
      miss = @leases.miss(@table, key)
      SingleFlight::Waiter.new(@locks, miss).call { @table.fill_leased(key, yield, ttl, miss.number) }
    end
  end
end
