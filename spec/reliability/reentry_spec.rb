# frozen_string_literal: true

RSpec.describe "Code that the store calls" do
  # Each runs +hook+ from one place, during a write and a read that must still give the value.
  places = {
    "cache_key" => ->(hook) { round_trip(calling(hook, :cache_key)) },
    "to_param" => ->(hook) { round_trip([:a, calling(hook, :to_param)]) },
    "a version's to_param" => ->(hook) { round_trip("k", version: calling(hook, :to_param)) },
    "a namespace Proc" => ->(hook) { round_trip("k", namespace: -> { hook.call && "app" }) },
    "a subscriber" => ->(hook) { ActiveSupport::Notifications.subscribed(proc { hook.call }) { round_trip("k") } }
  }
  copying_places = {
    "marshal_dump" => ->(hook) { (Hooked.on_dump = hook) && round_trip("k") },
    "marshal_load" => ->(hook) { (Hooked.on_load = hook) && round_trip("k") }
  }

  def calling(hook, method) = Class.new { define_method(method) { hook.call && "1" } }.new

  def round_trip(key, **options)
    cache.write(key, ["value", Hooked.new], options)
    cache.read(key, options)&.first
  end

  def once_at_a_time
    lambda do
      next true if @inside

      begin
        @inside = true
        yield || true
      ensure
        @inside = false
      end
    end
  end

  for_each Caches::STORES do |kind|
    places.merge(kind.include?("coder") ? {} : copying_places).each do |name, place|
      it "may use the cache from #{name}" do
        hook = once_at_a_time do
          cache.increment("calls")
          cache.write(rand.to_s, "x" * 100_000)
          GC.start(full_mark: false)
        end
        expect([instance_exec(hook, &place), cache.read_counter("calls")]).to match(["value", be_positive])
      end

      it "may clear the cache from #{name}" do
        cache.write("earlier", 1)
        cleared = false
        # Only a subscriber first runs between the value being stored and its being found.
        clear_once = once_at_a_time { cleared ||= cache.clear || true }
        expect([instance_exec(clear_once, &place), cleared && cache.exist?("earlier")])
          .to eq([("value" unless name == "a subscriber"), false])
      end

      it "may raise from #{name}" do
        expect { instance_exec(-> { raise NotImplementedError }, &place) }.to raise_error(NotImplementedError)
        Hooked.on_dump = Hooked.on_load = nil
        expect(round_trip("k")).to eq("value")
      end
    end

    it "may shrink or grow the key being expanded" do
      [-> { _1.replace([1]) }, -> { _1.concat([1] * 1000) if _1.size < 100 }].each do |change|
        key = [+"a" * 2000]
        key.push(Class.new { define_method(:cache_key) { change.call(key).then { "b" } } }.new, "c")
        expect(cache.fetch(key) { 1 }).to eq(1)
      end
    end

    it "may change the names or values of a multi call" do
      hash = {}
      names = [Class.new { define_method(:cache_key) { names.fill("b", 1) && "a" } }.new, "c"]
      Hooked.on_dump = -> { hash.clear }
      cache.write_multi(hash.update("a" => Hooked.new, "b" => 1))
      expect([cache.read("b"), cache.delete_multi(names)]).to match([1, be >= 1])
    end

    it "may change the value being dumped" do
      value = [+"x" * 2000, Hooked.new]
      Hooked.on_dump = -> { value.first.clear }
      cache.write("k", value)
      expect([cache.read("k").first, value.first]).to eq(kind.include?("coder") ? ["x" * 2000] * 2 : ["x" * 2000, ""])
    end
  end

  it "may use the cache from a coder" do
    store = nil
    hook = once_at_a_time { store.fetch("inner") { "x" } }
    coder = Module.new do
      %i[dump load].each do |name|
        define_singleton_method(name) do |it|
          hook.call && Marshal.public_send(name, it)
        end
      end
    end
    store = new_store(coder:)
    expect([store.write("k", [1]), store.read("k"), store.increment("n"), store.read("inner")])
      .to eq([true, [1], 1, "x"])
  end
end
