# frozen_string_literal: true

require_relative "table_entry"

module FastCache
  # Within a namespace, a tag's key starts so.
  TAG_PREFIX = "fast_cache:tag:"
  private_constant :TAG_PREFIX

  # Where the general path keeps a store's entries: a table, private or shared. Keys arrive normalised.
  # Remote::Backend stands in its place when the table only holds copies.
  class Backend
    # Marks on a key, which say that its block has failed or is running.
    MARK_PREFIXES = %i[pause race].to_h { [_1, "\xFF#{_1}:".b.freeze] }.freeze
    WILDCARD = /[*?\[]/
    REGEXP_SYNTAX = /[$()|+{\\]|(?<!\[)\^|\.[*?]/

    def initialize(table, shared:)
      @table = table
      @shared = shared
    end

    # The entry, which may have expired. The block turns a coder's output into one.
    def read(key, _options, &) = entry_of(@table.read(key.to_s, &))

    # The same for one that has not expired, or is kept as an old value.
    def read_old(key, _options, &) = entry_of(@table.read_old(key.to_s, &))

    # Each tag's key with its present number. One that has none is given one.
    def stamps(keys) = keys.map { [_1, @table.stamp(_1)] }

    # +:stored+, +:conflict+, +:refused+ or +:stalled+. For +unless_exist+, the block says whether it does.
    def write(key, entry, options, lease, &)
      parts = TableEntry.parts_of(entry)
      return @table.write_coded(key.to_s, parts, options, lease, &) if entry.instance_of?(CodedEntry)

      @table.write(key.to_s, parts, options, lease, &)
    end

    def delete(key, _options) = @table.delete(key.to_s)
    def delete_multi(keys, options) = keys.count { delete(_1, options) }

    # Removes an expired entry, or keeps it if Rails gives it back. False if it has been renewed.
    def retire(key, entry, options)
      return @table.renew_coded(key.to_s, TableEntry.parts_of(entry)) if entry.instance_of?(CodedEntry)

      @table.retire(key.to_s, entry ? options[:race_condition_ttl].to_i : 0)
    end

    # A lease, or +:refused+ or +:stalled+.
    def lease(key) = @table.lease(key.to_s)

    # The new count, +:stalled+, or nil if the counter is missing or is no 64-bit Integer.
    def count(key, version, amount) = @table.count(key.to_s, version, amount)

    # Yields the keys under +prefix+ whose remainder matches.
    def each_matching(prefix, matcher, &)
      return @table.each_matching_key(prefix, regexp: matcher, &) if matcher.is_a?(Regexp)

      @table.each_matching_key(prefix, glob: matcher, regexp: as_regexp(matcher), &)
    end

    # Other apps may use a shared cache, so that keeps to the prefix that the block gives.
    def clear = @table.clear_under(@shared ? yield : "")

    def stats = @table.stats

    def close = @table.close

    private

    def entry_of(found) = found.is_a?(Array) ? TableEntry.new(*found) : found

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
