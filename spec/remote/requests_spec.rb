# frozen_string_literal: true

RSpec.describe "A request in front of a remote" do
  include_context "with Redis"

  requests = { "with_local_cache" => ->(store, &work) { store.with_local_cache(&work) },
               "Rails' executor" => ->(_, &work) { Class.new(ActiveSupport::Executor).wrap(&work) } }

  # A store whose listener hears of each change this much later than it could.
  def slow_to_hear(**)
    proxy = closing(Proxy.new(server) { |reply| reply.tap { sleep 0.02 if reply.start_with?(">") } })
    listening(remote_store(url: proxy.url, **))
  end

  requests.each do |kind, request|
    describe "as #{kind}" do
      [false, true].each do |is_shared|
        it "sees every change that finished before it began, with shared: #{is_shared}" do
          cache = slow_to_hear(shared: is_shared && path)
          [[2, -> { peer.write("k", 2) }], [nil, -> { peer.delete("k") }]].each do |value, change|
            cache.write("k", 1)
            sleep 0.05
            warm(cache, "k")
            change.call
            seen = request.call(cache) { [cache.read("other"), cache.read_multi("k")["k"], cache.read("k")] }
            expect(seen).to eq([nil, value, value])
          end
        end

        it "uses copies as soon as the listener has caught up, with shared: #{is_shared}" do
          cache = listening(remote_store(shared: is_shared && path))
          cache.write("k", 1)
          warm(cache, "k")
          pings = server.calls_of("ping")
          read_later = -> { request.call(cache) { cache.read("first") || (sleep(0.03) && cache.read("k")) } }
          is_shared ? in_child { Array.new(10) { read_later.call } } : 10.times { read_later.call }
          expect([cache.stats[:local_hits], server.calls_of("ping") - pings]).to match([10, be >= 10])
        end
      end

      it "asks Redis for nothing if it has done other work before its first read" do
        cache.write("k", 1)
        warm(cache, "k")
        stack = cache.middleware.new(->(_) { [200, {}, [cache.read("k")]] })
        expect(redis_reads { request.call(cache) { sleep(0.2) && stack.call({}).last.close } }).to eq(0)
      end

      { memcached: -> { [:mem_cache_store, MemcachedServer.shared.address] },
        files: -> { [:file_store, folder] } }.each do |name, remote|
        it "uses no copy from before it began in front of #{name}, unless the app has chosen a bound" do
          other = ActiveSupport::Cache.lookup_store(*instance_exec(&remote))
          stores = [{}, { max_staleness: 60 }].map { remote_store(remote: instance_exec(&remote), **_1) }
          other.write("token", 1) && stores.each { _1.read("token") }
          other.delete("token")
          chosen = request.call(stores.first) { stores.first.read("token", max_staleness: 60) }
          expect([chosen, *stores.map { |store| request.call(store) { store.read("token") } }]).to eq([1, nil, 1])
        end
      end
    end
  end

  it "sees a tag that was invalidated before it began" do
    cache = slow_to_hear
    cache.write("k", 1, tags: "t")
    sleep 0.1
    warm(cache, "k")
    peer.delete_multi(server.call("KEYS", "*tag*"))
    expect(cache.with_local_cache { cache.read("k") }).to be_nil
  end

  it "sees later changes while a job runs, as Rails' own store does" do
    seen = Class.new(ActiveSupport::Executor).wrap do
      [cache.read("k"), peer.write("k", 1) && eventually { cache.read("k") }]
    end
    expect(seen).to eq([nil, 1])
  end

  it "keeps no copy of what a rollback undoes, in a remote that is in the app's database", :views do
    expect(run_ruby(<<~RUBY)).to eq("[1, nil]")
      require "active_record"
      ActiveRecord::Base.establish_connection(adapter: "sqlite3", database: ":memory:")
      ActiveRecord::Base.connection.execute("CREATE TABLE rows (id INTEGER PRIMARY KEY, key TEXT, value BLOB)")
      class Row < ActiveRecord::Base; end
      class Rows < ActiveSupport::Cache::Store
        def read_entry(key, **) = Row.find_by(key:)&.then { deserialize_entry(_1.value) }
        def write_entry(key, entry, **) = Row.create!(key:, value: serialize_entry(entry))
      end
      cache = new_store(remote: Rows.new, max_staleness: 60)
      seen = nil
      Row.transaction { cache.write("k", 1) && (seen = cache.read("k")) && raise(ActiveRecord::Rollback) }
      p [seen, cache.read("k")]
    RUBY
  end
end
