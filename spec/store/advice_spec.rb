# frozen_string_literal: true

RSpec.describe "Advice on size, when it is followed" do
  # Each gives the key of a read, and the bytes of its value.
  workloads = {
    "a small loop" => ->(step, _) { [step % 300, 500] },
    "a loop near a smaller size" => ->(step, _) { [step % 1800, 1000] },
    "a loop that does not fit" => ->(step, _) { [step % 4000, 3000] },
    "popular keys" => ->(_, random) { [(20_000 * (random.rand**4)).to_i, 2000] },
    "few large entries" => ->(step, _) { [step % 3, 400_000] },
    "a hot set among keys read once" => ->(step, _) { [step.even? ? step % 200 : -step, 1000] }
  }

  def run(workload, **options)
    store = new_store(profile: true, **options).tap { to_close << _1 }
    random = Random.new(1)
    (workload.call(0, random).last > 100_000 ? 600 : 30_000).times do |step|
      key, bytes = workload.call(step, random)
      store.fetch(key) { "x" * bytes }
    end
    store
  end

  workloads.each do |name, workload|
    [false, true].each do |shared|
      it "holds for #{name}, in a #{shared ? "shared" : "private"} cache" do
        before = run(workload, size: 8.megabytes, shared: shared && path)
        advice = before.report.lines.last
        size = advice[/size (?:to|at) ([\d.]+ \w+)/, 1]
        after = run(workload, size:, shared: shared && "#{path}2").stats
        least = before.stats[:hit_rate] + (advice.include?("Raise") ? 0.02 : -0.015)
        expect(after).to include(refusals: 0, hit_rate: be >= least), "#{advice}#{after}"
      end
    end
  end

  it "names no size that a shared cache would refuse" do
    expect(run(workloads.values.first, shared: path, size: 2.megabytes).report).to include("lower size to 1 MB")
  end

  it "answers refusals with a larger size" do
    store = shared_store(profile: true)
    logged { 300.times { |step| store.fetch(step % 3) { "x" * (step.zero? ? 200_000 : 1) } } }
    expect(store.report).to match(/Health\n.*too large.*Raise size: .* at most 128 kB/m)
  end

  it "does not judge a few reads, or a cache that is still filling" do
    [[3, 1], [1000, 1000]].each do |reads, keys|
      store = new_store(profile: true).tap { |cache| reads.times { cache.fetch(_1 % keys) { 1 } } }
      expect(store.report).to include("too little traffic")
    end
  end

  it "puts an outage first, and gives no advice on size during it" do
    store = new_store(url: RedisServer.new.tap(&:kill).url, profile: true).tap { to_close << _1 }
    logged { 300.times { store.fetch(_1 % 5) { 1 } } }
    expect(store.report).to match(/\Afast_cache.*\n\nHealth\n  The remote cannot be reached/).and end_with("first.\n")
  end
end
