# frozen_string_literal: true

# What a store must answer, given tags, windows and leases, over plain Hashes. One caller runs at a time.
class StalenessModel
  Stored = Struct.new(:value, :version, :expires_at, :kept, :tags)
  # What a value that is being built has used.
  Uses = Struct.new(:tags, :is_stale)
  Lease = Struct.new(:running)

  def initialize
    @entries = {}
    @leases = {}
    @tag_versions = Hash.new(0)
    @marked_until = Hash.new(0)
    @building = []
  end

  def delete_tagged(tag) = @tag_versions[tag] += 1
  def delete(key) = [@entries, @leases].each { _1.delete(key) }
  def write(key, value, options) = store(key, value, options, pass_on(versions_of(options)))
  def read(key, options) = find(key, options)&.then { use(_1) }
  def exist?(key, options) = !read(key, options).nil?

  def fetch(key, options, &)
    return generate(key, options, nil, &) if options[:force]

    value = read(key, options) || (stale(key, options) if now < @marked_until[key])
    return value if value
    return refresh(key, options, &) if find(key, options, refresh_window(options))

    guarded(key, options) { options[:single_flight] ? leased(key, options, &) : generate(key, options, nil, &) }
  end

  def fragment(key, options, &) = read(key, options) || generate(key, options, nil, &)

  # Runs the block as a caller who has nothing to do with the present one.
  def elsewhere
    building = @building
    @building = []
    yield
  ensure
    @building = building
  end

  private

  def now = Time.now.to_f
  def versions_of(options) = options.fetch(:tags, []).index_with { @tag_versions[_1] }
  def error_window(options) = options.values_at(:stale_if_error, :stale_while_revalidate).map(&:to_i).max

  def refresh_window(options)
    error_window(options).zero? ? 0 : options.values_at(:stale_while_revalidate, :race_condition_ttl).map(&:to_i).max
  end

  def find(key, options, window = 0)
    entry = @entries[key]
    return unless entry && [entry.version, options[:version]].compact.uniq.size < 2
    return unless entry.tags.all? { @tag_versions[_1] == _2 } && (options.fetch(:tags, []) - entry.tags.keys).empty?

    entry if now < entry.expires_at + [window, entry.kept].min
  end

  def use(entry) = pass_on(entry.tags) && entry.value

  def pass_on(tags)
    @building.each { |uses| uses.tags.merge!(tags) { |_, earlier, later| earlier == later ? earlier : -1 } }
    tags
  end

  def stale(key, options, window = error_window(options))
    entry = find(key, options, window) or return
    @building.each { _1.is_stale = true }
    entry.value
  end

  def refresh(key, options, &)
    if options[:refresh_later] && find(key, options, options[:stale_while_revalidate])
      mark = [key, @entries[key].expires_at]
      options[:refresh_later].call && (@marked_until[mark] = now + 30) if now >= @marked_until[mark]
    elsif !@leases[key]&.running&.include?(options[:version])
      return guarded(key, options) { leased(key, options, &) }
    end
    stale(key, options, refresh_window(options))
  end

  def guarded(key, options)
    yield
  rescue IOError
    value = (read(key, options) || stale(key, options) if error_window(options).positive?) or raise
    @marked_until[key] = now + 5
    value
  end

  def leased(key, options, &)
    lease = @leases[key] ||= Lease.new([])
    lease.running << options[:version]
    generate(key, options, lease, &)
  ensure
    @leases.delete(key) if @leases[key].equal?(lease)
  end

  def generate(key, options, lease)
    uses = Uses.new({})
    value = building(uses) { pass_on(versions_of(options)) && yield }
    if uses.is_stale
      delete(key) if options[:force] && find(key, {})
    elsif lease.nil? || @leases[key].equal?(lease)
      store(key, value, options, uses.tags)
    end
    value
  end

  def building(uses)
    @building.push(uses)
    yield
  ensure
    @building.pop
  end

  def store(key, value, options, tags)
    @leases.delete(key)
    expires_at = now + options.fetch(:expires_in, Float::INFINITY)
    @entries[key] = Stored.new(value, options[:version], expires_at, error_window(options), tags)
  end
end
