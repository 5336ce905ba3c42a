# frozen_string_literal: true

require "yaml"

RSpec.describe "A store's options, as people write them" do
  def option(name, value) = new_store(name => value).options[name]

  def lookup(*) = ActiveSupport::Cache.lookup_store(:fast_cache_store, *).tap { to_close << _1 }

  { 64.megabytes => ["67108864", "64MB", "64mb", " 64  Mb ", "64M", "64MiB", "64Mi", "64.megabytes", "64 megabytes",
                     "65536kB", "0.0625GB", "67_108_864", "67108864 B", "+64MB"],
    1536 => ["1.5k", "1.5.kilobytes"], 1.terabyte => ["1TB"] }.each do |bytes, spellings|
    it "reads a size of #{bytes}" do
      expect(spellings.map { new_store(size: _1).stats[:max_bytes] }).to all(eq(bytes))
    end
  end

  { 90 => ["90", "90s", "90 S", "1.5m", "1m30s", "1 min 30 sec", "90.seconds", "PT1M30S", "pt90s", "9e1"],
    0.5 => ["500ms", "500 MS", ".5", "0.5s", "PT0.5S"], 120 => ["2.minutes", "2m", "2 Minutes"], 3600 => %w[1h 1H PT1H],
    (1.month + 2.days + 3.minutes).to_i => ["P1M2DT3M", "1 month 2 days 3 minutes"], 1.week.to_i => %w[1w P1W 7d],
    1.year.to_i => %w[1.year P1Y] }.each do |seconds, spellings|
    it "reads a duration of #{seconds} s" do
      %i[expires_in race_condition_ttl max_staleness max_local_age].product(spellings) do |name, text|
        expect(option(name, text)).to eq(seconds), "#{name}: #{text.inspect}"
      end
      expect(spellings.map { FastCache::Cache.new(1, _1).ttl }).to all(eq(seconds))
    end
  end

  { true => ["true", "TRUE", "yes", "on", "1", 1, " t "], false => ["false", "False", "no", "off", "0", 0] }
    .each do |truth, spellings|
    it "reads #{truth}" do
      names = %i[compress freeze single_flight skip_nil force raw unless_exist local profile instrument]
      expect(names.product(spellings).map { option(*_1) }).to all(be(truth))
    end
  end

  { size: ["64,5MB", "1,000", "6 4MB", "64 MBps", "MB", "", "-1MB", "0MB", "1.2.3", "64MB\n1", "\xff", :big],
    max_entries: ["1,000", "1.5", "10k", "0"], compress_threshold: ["1 kilo", false, -1], max_key_size: ["long", true],
    serializer: ["", "json", :unknown, 1], coder: ["", "nil", :marshal_7_1, true], compressor: ["zlib", Marshal],
    race_condition_ttl: [false, -1, Time.at(0)], error_handler: ["log"], port: [-1, 1.5..2], redis: ["127.0.0.1"],
    ssl_params: ["strict"], sentinels: ["a,b"], role: [""], host: [1], reconnect_attempts: ["often"],
    expires_in: [false, true, -1, Time.at(0), [], "1,5s", "1M", "5 parsecs", "1:30", "1m30",
                 "30s1m", "P", "PT", "P1S", "-5", "soon", "", "1 2"],
    max_staleness: %w[0 0ms], freeze: ["maybe", "", 2, []], instrument: ["some"], expires_at: ["tomorrow", false],
    shared: ["", 3], pool: ["large", { size: "many" }] }.each do |name, values|
    it "refuses what is unclear as #{name}, naming it" do
      values.each do |value|
        expect do
          new_store(name => value)
        end.to raise_error(ArgumentError, /\A#{name}.* must be .*\(got /m), value.inspect
      end
    end
  end

  table = FastCache.const_get(:Config)::Options::ALL

  it "takes nil as the default, unless it has a meaning" do
    table.each_value.reject(&:keeps_nil).each do |row|
      store = new_store(row.name => nil)
      expect([store.options, store.fetch("k") { 1 }, store.explain]).to eq([new_store.options, 1, []]), row.name.to_s
    end
  end

  it "works with an odd value for any option, or names the option" do
    Dir.chdir(folder) do
      # Any of these would name a server.
      (table.keys - %i[host path sentinels redis
                       client]).product([false, true, -1, "", "odd", :odd, [], Object.new]) do |name, value|
        logged { new_store(name => value).then { |store| store.fetch("k") { 1 } && store.close } }
      rescue ArgumentError => e
        expect(e.message).to include(name.to_s)
      end
    end
  end

  it "makes no file for a word that means off" do
    Dir.chdir(folder) do
      stores = ["none", "Disabled", " NULL ", "nil", "off", :none].map { new_store(shared: _1) }
      expect([Dir.children(folder), stores.map { _1.stats.key?(:members) }.uniq]).to eq([[], [false]])
    end
  end

  it "shows a form that would do" do
    expect { new_store(size: "64,5MB") }.to raise_error(ArgumentError, /such as "64MB" \(got "64,5MB"\)/)
  end

  it "works on the fast path with settings from YAML, and leaves them as they were" do
    freeze_time
    settings = YAML.safe_load(<<~YAML, freeze: true)
      { size: 1MB, max_entries: "2", expires_in: "90", compress: "false", instrument: misses, shared: "false" }
    YAML
    [settings, settings.with_indifferent_access, ActiveSupport::OrderedOptions.new.update(settings.symbolize_keys)]
      .each do |options|
      store = ActiveSupport::Cache::FastCacheStore.new(options)
      expect(took_general_path? { 3.times { store.write(_1, 1) } }).to be(false)
      expect(store.stats).to include(entries: 2, max_bytes: 1.megabyte)
      expect([advance(89) && store.read(2), advance(2) && store.read(2)]).to eq([1, nil])
    end
  end

  it "reads Rails' other options from text" do
    store = new_store(serializer: "marshal_7_1", compress_threshold: "2kB", expires_at: "2100-01-01T00:00:00Z")
    expect(store.options).to include(compress_threshold: 2048, expires_at: Time.utc(2100))
    expect(store.write("k", 1) && store.read("k")).to eq(1)
  end

  it "ends every entry at the store's expires_at" do
    freeze_time
    store = new_store(expires_at: Time.now + 100, expires_in: 1.hour)
    store.fetch("k") { 1 } && store.fetch_multi("j") { 1 } && store.increment("n") && store.write("w", 1)
    expect([99, 2].map { advance(_1) && store.read_multi("k", "j", "n", "w").size }).to eq([4, 0])
  end

  describe "that are unknown" do
    { redis_url: :url, urls: :url, max_size: :size, ttl: :expires_in, "expiresIn" => :expires_in, szie: :size,
      namespase: :namespace, single_flights: :single_flight }.each do |name, meant|
      it "gets one warning for #{name}, which names #{meant}" do
        log = logged { expect(new_store(name => "1").fetch("k") { 1 }).to eq(1) }
        expect(log.lines.grep(/fast_cache_store/)).to match([/#{name}: is not an option.*Did you mean #{meant}:/])
      end
    end

    it "are otherwise kept in silence" do
      expect(logged { expect(new_store(tenant: "a", side_car: 1).options).to include(tenant: "a") }).to be_empty
      payload = events { new_store(grace: 1.hour, tenant: Struct.new(:id).new(1)).read("k") }.first.last
      expect(payload).to include(grace: 1.hour, tenant: have_attributes(id: 1))
    end

    it "warns on standard error if there is no logger, and otherwise on Rails'" do
      hide_const("Rails")
      expect { new_store(max_size: 1) }.to output(/max_size/).to_stderr
      stub_const("Rails", Struct.new(:logger).new(Logger.new(log = StringIO.new)))
      expect { new_store(max_size: 1) }.not_to output.to_stderr
      expect(log.string).to include("max_size")
    end
  end

  secret = "redis://:s3cret@127.0.0.1:1"
  [{ redis_url: secret }, { urls: [secret] }, { password: "s3cret" }, { "sentinel_password" => "s3cret" },
   { other: { "nested" => [secret] } }, { other: { password: "s3cret" } }, { other: URI(secret) },
   { other: Struct.new(:password).new("s3cret") },
   { other: "user:s3cret@127.0.0.1" }, { url: nil, api_token: "s3cret" }, { size: secret }, { expires_in: secret },
   { shared: secret }, { instrument: secret }, { remote: secret }, { pool: { size: secret } }, { expires_at: secret },
   { url: secret, shared: true }, { url: "#{secret} x" }].each do |options|
    it "shows no password from #{options.keys.join(" and ")}: #{options.values.last.class}" do
      shown = []
      log = logged do
        store = ActiveSupport::Cache::FastCacheStore.new(options)
        shown << events do
          store.fetch("k") { 1 } && store.fetch_multi("a") { 1 } && store.increment("n") && store.delete_multi(["a"])
          store.exist?("k") && store.delete("k") && store.delete_matched(/k/) && store.prune(0)
        end
        shown << store.inspect << store.report
      rescue ArgumentError => e
        shown << e.full_message
      end
      expect([shown, log].inspect).to match(/ArgumentError|fetch|read/).and(satisfy { !_1.include?("s3cret") })
    end
  end

  describe "with Redis" do
    let(:server) { RedisServer.shared.tap { _1.call("FLUSHALL") } }

    { "String keys" => -> { [{ "url" => _1, "size" => "1MB", "pool" => { "size" => "2", "timeout" => "500ms" } }] },
      "an indifferent Hash" => -> { [{ url: _1, read_timeout: "2s", db: "0" }.with_indifferent_access] },
      "a positional URL" => -> { [_1] }, "a URL and options" => -> { [URI(_1), { size: "1MB", url: nil }] },
      "a list of URLs" => -> { [[_1]] }, "a misspelt option" => -> { [{ url: _1, max_size: 1 }] },
      "an unknown option" => -> { [{ url: _1, tenant: 1 }] },
      "a named store" => -> { [{ "remote" => ["redis_cache_store", { "url" => _1 }] }] } }.each do |name, arguments|
      it "uses it, given #{name}" do
        store = nil
        logged { store = lookup(*arguments.call(server.url)) }
        expect([store.write("k", 1), store.read("k"), server.call("EXISTS", "k")]).to match([be_truthy, 1, 1])
      end
    end

    it "takes a positional URL that is not set as blank, and refuses two ways of giving one" do
      expect { lookup(nil, { size: "1MB" }) }.to raise_error(ArgumentError, /blank/)
      expect { lookup(server.url, { url: server.url }) }.to raise_error(ArgumentError, /not both/)
    end

    on_both_paths do
      def with(**) = lookup({ url: server.url, ** })

      it "applies a store's raw" do
        store = with(raw: true)
        expect([store.write("k", 1), server.call("GET", "k"), store.read("k"), store.increment("k")])
          .to match([be_truthy, "1", "1", 2])
      end

      it "applies a store's version" do
        store = with(version: 1).tap { _1.write("k", 1) }
        expect([store.read("k"), store.read("k", version: 2), with(version: 2).read_multi("k")]).to eq([1, nil, {}])
      end

      it "applies a store's force, unless_exist and skip_nil" do
        expect(with(force: true).then { |store| [1, 2].map { |value| store.fetch("k") { value } } }).to eq([1, 2])
        expect(with(unless_exist: true).then do
                 [_1.write("k", 3), _1.write("j", 3), _1.read("k")]
               end).to eq([false, true, 2])
        expect(with(skip_nil: true).then { _1.fetch("nil") { nil } || _1.exist?("nil") }).to be(false)
      end

      it "applies a store's expires_at, in Redis too" do
        store = with(expires_at: Time.now + 100)
        store.write("k", 1) && store.write_multi({ "j" => 1 }) && store.increment("n") && store.fetch("f") { 1 }
        expect(%w[k j n f].map { server.call("TTL", _1) }).to all(be_between(50, 101))
        expect([store.read("k"), advance(101) && store.read("k")]).to eq([1, nil])
      end
    end
  end
end
