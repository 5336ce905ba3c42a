# frozen_string_literal: true

require_relative "table_entry"

module FastCache
  # Where the general path keeps a store's entries: a table, private or shared. Keys arrive normalised.
  # Remote::Backend stands in its place when the table only holds copies.
  class Backend
    def initialize(table, shared:)
      @table = table
      @shared = shared
    end

    # The entry, which may have expired. The block turns a coder's output into one.
    def read(key, _options, &)
      found = @table.read(key.to_s, &)
      found.is_a?(Array) ? TableEntry.new(found[0], found[1], found[2]) : found
    end

    # +:stored+, +:conflict+, +:refused+ or +:stalled+. For +unless_exist+, the block says whether it does.
    def write(key, entry, options, lease, &)
      parts = parts_of(entry)
      return @table.write_coded(key.to_s, parts, options, lease, &) if entry.instance_of?(CodedEntry)

      @table.write(key.to_s, parts, options, lease, &)
    end

    def delete(key, _options) = @table.delete(key.to_s)

    # Removes an expired entry, or keeps it if Rails gives it back. False if it has been renewed.
    def retire(key, entry, options)
      return @table.renew_coded(key.to_s, parts_of(entry)) if entry.instance_of?(CodedEntry)

      @table.retire(key.to_s, entry ? options[:race_condition_ttl].to_i : 0)
    end

    # A lease, or +:refused+ or +:stalled+.
    def lease(key) = @table.lease(key.to_s)

    # The new count, +:stalled+, or nil if the counter is missing or is no 64-bit Integer.
    def count(key, version, amount) = @table.count(key.to_s, version, amount)

    # Yields the keys under +prefix+ whose remainder matches. A String is read both as a glob and as regexp source.
    def each_matching(prefix, matcher, &)
      return @table.each_matching_key(prefix, regexp: matcher, &) if matcher.is_a?(Regexp)

      @table.each_matching_key(prefix, glob: matcher, regexp: as_regexp(matcher), &)
    end

    # Other apps may use a shared cache, so that keeps to the prefix that the block gives.
    def clear = @table.clear_under(@shared ? yield : "")

    def stats = @table.stats

    def close = @table.close

    private

    def parts_of(entry) = [entry.value, entry.expires_at, entry.version]

    def as_regexp(source)
      Regexp.new(source)
    rescue RegexpError
      nil
    end
  end
  private_constant :Backend
end
