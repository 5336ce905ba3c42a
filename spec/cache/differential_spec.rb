# frozen_string_literal: true

RSpec.describe FastCache::Cache, "beside a model" do
  model_class = Struct.new(:max_size, :ttl, :interval, :pairs, :operations) do
    def fetch(key, ttl: self.ttl) = (look(key) || put(key, yield, ttl)).first
    def [](key) = look(key)&.first
    def store(key, value, ttl: self.ttl) = tick && put(key, value, ttl).first
    def key?(key) = pairs.key?(key) && !expired?(pairs[key])
    def delete(key) = pairs.delete(key)&.then { _1.first unless expired?(_1) }
    def expire! = pairs.delete_if { expired?(_2) }
    def clear = pairs.clear
    def size = pairs.size
    def to_a = expire!.map { [_1, _2.first] }

    private

    def expired?(pair) = pair.last <= Time.now.to_f
    def tick = ((self.operations += 1) % interval).nonzero? || expire!

    def look(key)
      tick
      pair = pairs.delete(key)
      pairs[key] = pair if pair && !expired?(pair)
    end

    def put(key, value, ttl)
      pairs.delete(key)
      pair = pairs[key] = [value, Time.now.to_f + (ttl || Float::INFINITY)]
      return pair if pairs.size <= max_size

      soonest = pairs.min_by { _2.last }
      pairs.delete(expired?(soonest.last) ? soonest.first : pairs.keys.first)
      pair
    end
  end

  def next_call(random)
    key = random.rand(8).then { [_1, "key-#{_1}", :"key-#{_1}", [_1], _1 + 0.5].sample(random:) }
    options = [{}, {}, { ttl: nil }, { ttl: random.rand(5.0) }].sample(random:)
    return [%i[to_a expire! clear].sample(random:), [], {}] if random.rand(40).zero?

    [[:fetch, [key], options], [:store, [key, random.rand], options], [:[], [key], {}],
     [%i[key? delete].sample(random:), [key], {}]].sample(random:)
  end

  it "gives the same results for random calls" do
    seed = RSpec.configuration.seed
    random = Random.new(seed)
    now = 1e9
    allow(Time).to receive(:now) { Time.at(now) }
    20.times do
      settings = [random.rand(1..20), [nil, 3].sample(random:), random.rand(1..30)]
      caches = [model_class.new(*settings, {}, 0), described_class.new(*settings)]
      200.times.with_object([]) do |step, calls|
        now += random.rand(0.01..0.3)
        method, arguments, options = (calls << next_call(random)).last
        expected, actual = caches.map do |cache|
          result = cache.public_send(method, *arguments, **options) { step }
          [(result unless %i[expire! clear].include?(method)), cache.size]
        end
        expect(actual).to eq(expected), -> { "seed #{seed}, #{settings}: #{actual} is not #{expected} after #{calls}" }
      end
    end
  end
end
