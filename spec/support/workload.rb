# frozen_string_literal: true

# Mixed traffic on a store or a FastCache::Cache. Each value is young, and is rebuilt from its key to check it.
class Workload
  Point = Struct.new(:x, :y)
  KEYS = 90

  def initialize(cache)
    @cache = cache
    @random = Random.new(1)
  end

  # Returns how many values it checked.
  def run(steps)
    steps.times.sum do
      number = @random.rand(KEYS)
      found = [@cache.fetch(key(number)) { value(number) }, *other_call(number)].compact
      raise "Wrong value for #{number}: #{found}" unless found.all?(value(number))

      found.size
    end
  end

  private

  def key(number) = ["key-#{number}", :"key-#{number}", [:key, number.to_s]][number % 3]

  def value(number)
    text = "value #{number}"
    [text, text * 300, { text => [number, 2**70, 1e300], "symbol #{number}": text }, [text, text],
     Point.new(text, [number]), number, text.to_sym][number % 7]
  end

  def other_call(number)
    case @random.rand(100)
    when 0 then @cache.clear && []
    when 1..20 then [@cache.delete(key(number))].grep_v(true).grep_v(false)
    else @cache.respond_to?(:read_multi) ? store_call(number) : cache_call(number)
    end
  end

  def store_call(number)
    key = key(number)
    @cache.increment("count")
    @cache.write_multi({ key => value(number) }, compress: number.even?, expires_in: 60) if @random.rand(4).zero?
    @cache.delete_matched("nothing*") if @random.rand(20).zero?
    @cache.with_local_cache { [@cache.read(key), @cache.read(key), *@cache.read_multi(key, "absent").values] }
  end

  def cache_call(number)
    @cache.store(key(number), value(number), ttl: 60) if @random.rand(4).zero?
    [(@random.rand(20).zero? ? @cache.dup : @cache)[key(number)]]
  end
end
