# frozen_string_literal: true

require_relative "description"
require_relative "entry"
require_relative "single_flight/host_lock"
require_relative "single_flight/process_lock"

module FastCache
  # Where a store's entries are: a table, private or shared. Remote::Backend has the same methods, for a table
  # that holds only copies. Keys arrive normalised.
  #
  # MemoryStore does some of its work through hooks that an app may override. For those methods the store gives
  # a block that does so, which this backend runs and a remote does without.
  class Backend
    WILDCARD = /[*?\[]/
    REGEXP_SYNTAX = /[$()|+{\\]|(?<!\[)\^|\.[*?]/

    # +locks+ make those that a SingleFlight::Waiter needs.
    attr_reader :table, :locks

    # The block turns a coder's output into an entry.
    def initialize(table, settings, &load_entry)
      @table = table
      @settings = settings
      @load_entry = load_entry
      @locks = [SingleFlight::ProcessLock.maker, *(SingleFlight::HostLock.maker(table) if settings[:shared])]
    end

    # The entry, if its tags hold. It may have expired, but is stale only if that is asked for. A block gives the
    # version that is wanted.
    def read(key, _options, takes_stale: false)
      parts = @table.read(key.to_s, takes_stale) { decode(_1) }
      Entry.new(*parts) if parts
    end

    # The same, from memory alone.
    def peek(key, options) = read(key, options)

    # The same, stale or not, and never from a copy. A ticket first gets a lease on the key.
    def read_latest(key, options, ticket = nil)
      ticket&.lease = @table.lease(key.to_s)
      read(key, options, takes_stale: true)
    end

    # The values of the hits, by name. +lookups+ makes a Lookup of each name.
    def read_multi(_names, _options, _lookups, **) = yield

    # +:stored+, +:conflict+, +:refused+ or +:stalled+. For +unless_exist+, the block says whether it does.
    def write(key, entry, options, lease, &)
      return @table.write_coded(key.to_s, entry.parts, options, lease, &) if entry.instance_of?(CodedEntry)

      @table.write(key.to_s, Entry.of(entry).parts, options, lease, &)
    end

    # +entries+ makes them, with their tags and windows.
    def write_multi(_entries, _options) = yield

    def delete(key, _options) = @table.delete(key.to_s)

    def delete_multi(keys, options) = block_given? ? yield : keys.count { delete(_1, options) }

    # Removes an entry that was read expired, or keeps it for its race window. False if it has been replaced.
    # The block is as for a write.
    def retire(key, entry, race_ttl, options)
      return false if race_ttl.positive? && options[:unless_exist] && block_given? && yield

      (entry.stale? && !entry.expired?) || @table.retire(key.to_s, race_ttl)
    end

    # The version that each tag holds, by its key. One that has none is given one.
    def tag_versions(keys, _options) = keys.to_h { [_1, @table.tag_version(_1)] }

    # A whole +increment+ or +decrement+, with its event. +options+ gives the merged ones.
    def count(_operation, _name, _amount, _options, _lookups) = yield

    # The new count, +:stalled+, or nil if the counter is missing or is no 64-bit Integer.
    def count_at(lookup, operation, amount, _options)
      @table.count(lookup.key.to_s, lookup.version, operation == :increment ? amount : -amount)
    end

    # Yields a Proc, which yields each key whose part after a prefix matches.
    def delete_matched(matcher, _options)
      pattern = pattern_of(matcher)
      yield ->(prefix, &each) { @table.each_matching_key(prefix, **pattern, &each) }
    end

    # A Description, or nil.
    def describe(key)
      Description.in_table(@table, key) { |tags| tags.all? { |tag, version| @table.describe_tag(tag) == version } }
    end

    def tag?(key) = !@table.describe_tag(key).nil?

    # An Enumerator of the keys whose part after the prefix matches.
    def keys(prefix, matcher)
      pattern = pattern_of(matcher)
      Enumerator.new do |keys|
        @table.each_matching_key(prefix, **pattern) { keys << _1 if describe(_1)&.state in :fresh | :stale }
      end
    end

    # Other apps may use a shared cache, so that keeps to the prefix that the block gives.
    def clear(_options)
      @table.clear_under(@settings[:shared] ? yield : "")
      0
    end

    def cleanup(_options) = yield

    # The entry as the store's own coder makes it.
    def encode(_entry) = yield
    def serialize(_entry, _options) = yield
    def deserialize(_payload, _options) = yield

    # Whether readers are given the very object that was written.
    def by_reference? = @settings.by_reference?

    def max_key_size = nil
    def shorten(key) = key
    def request_cache = nil
    def remote = nil

    # Modules to extend the store with.
    def store_methods(_store) = []

    def stats = @table.stats
    def close = @table.close

    private

    # The table's deadline counts, since a race window moves that one alone.
    def decode(parts)
      entry = @load_entry.call(parts[0])
      [entry.value, parts[1], entry.version, parts[3], parts[4]] if entry
    end

    def pattern_of(matcher)
      case matcher
      when Regexp then { regexp: matcher }
      when String then { glob: matcher, regexp: as_regexp(matcher) }
      else raise TypeError, "a matcher must be a Regexp or a String, not #{matcher.class}"
      end
    end

    # A String is a glob, as in Redis. One that cannot be meant so is also regexp source, as in MemoryStore.
    def as_regexp(source)
      unescaped = source.b.gsub(/\\[*?\[\]]/n, "_")
      Regexp.new(source) if !unescaped.match?(WILDCARD) || unescaped.match?(REGEXP_SYNTAX)
    rescue RegexpError
      nil
    end
  end
  private_constant :Backend
end
