# frozen_string_literal: true

require_relative "remotes"

# A store with no remote is the model. Guesses, deferred writes and lasting copies must not show.
RSpec.describe "Requests on several hosts, with views: true", :views do
  include_context "with views"

  def random_call(random, keys)
    key, *some = keys.sample(5, random:)
    value = random.rand(1 << 30)
    version = [1, 1, 1, 1, 2, nil].sample(random:).then { _1 ? { version: _1 } : {} }
    feature = [{}, {}, {}, { tags: "t#{value % 2}" }, { single_flight: true }, { force: true }].sample(random:)
    [*[[:fetch, [key], version, value]] * 8, *[[:read, [key], version]] * 6,
     [:fetch, [key], version.merge(feature), value], [:exist?, [key], version], [:read_multi, some, version],
     [:fetch_multi, some, version, value],
     *rare_calls(key, some, version, value).select { random.rand(3).zero? }].sample(random:)
  end

  def rare_calls(key, some, version, value)
    [[:write, [key, value], version], [:write, [key, value], { **version, unless_exist: true }], [:delete, [key]],
     [:write_multi, [some.index_with(value)], version], [:delete_multi, [some]], [:delete_tagged, ["t#{value % 2}"]],
     [:read, [key], { **version, local: false }], *([[:clear, []]] if (value % 4).zero?)]
  end

  PageRemotes.each_in(self) do
    Integer(ENV.fetch("SEEDS", 1)).times do |round|
      it "give what one cache would, in round #{round}" do
        random = Random.new(RSpec.configuration.seed + round)
        Item.insert_all(Array.new(17) { { name: "n", updated_at: Time.now } })
        keys = Item.all.map { "#{_1.cache_key}/row" }
        options = { **remote, views: true }
        hosts = [path, path, false].map { |shared| closing(Host.new { new_store(**options, shared:) }) }
        model = new_store
        120.times do |step|
          calls = Array.new(random.rand(1..25)) { random_call(random, keys) }
          answers = [hosts.sample(random:).request(calls, is_job: step.odd?), Host.request(model, calls, false)]
          found, expected = answers.map { calls.zip(_1).select { |(name), _| name.match?(/fetch|read|exist/) } }
          expect([step, found]).to eq([step, expected])
        end
      end
    end
  end
end
