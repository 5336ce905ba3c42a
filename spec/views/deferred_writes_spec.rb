# frozen_string_literal: true

require_relative "remotes"

RSpec.describe "A request's new versioned entries, with views: true", :views do
  include_context "with views"

  PageRemotes.each_in(self) do
    let!(:host) { remote.then { closing(Host.new { new_store(**remote, views: true) }) } }
    let(:store) { page_store }
    let(:keys) { Array.new(40) { "rows/#{_1}" } }

    def fill(some = keys, **) = some.each { |key| store.fetch(key, version: 1, **) { +"of #{key}" } }
    def stored = host.call(:read_multi, *keys, version: 1).keys

    { "with_local_cache" => ->(store, &work) { store.with_local_cache(&work) },
      "a job" => ->(_, &work) { Class.new(ActiveSupport::Executor).wrap(&work) } }.each do |kind, request|
      it "are read by #{kind} at once, and by others when it ends, even with an error" do
        expect do
          request.call(store) do
            fill && store.fetch("rows/own", version: 1) { +"kept" }.replace("changed")
            own = [store.read("rows/own", version: 1), store.exist?(keys.last), store.read_multi(*keys).size]
            expect([own, stored.size]).to eq([["kept", true, 40], 3])
            raise IOError
          end
        end.to raise_error(IOError)
        expect([stored, host.call(:read, "rows/own")]).to eq([keys, "kept"])
      end
    end

    it "are sent by a slow request once the oldest has waited for max_staleness" do
      counts = store.with_local_cache do
        early = fill(keys.first(20)) && stored.size
        pass_uptime(PageRemotes::STALENESS)
        [early, fill(keys.drop(20)) && stored.size]
      end
      expect([counts, stored]).to eq([[3, 21], keys])
    end

    it "give way to the request's own later changes" do
      store.with_local_cache do
        fill && store.delete(keys[10]) && store.write(keys[11], "newer", version: 1)
        expect([store.read(keys[10]), store.write(keys[12], "x", unless_exist: true)]).to eq([nil, false])
      end
      expect([keys - stored, host.call(:read, keys[11])]).to eq([[keys[10]], "newer"])
    end

    it "give way to another host's later delete or write" do
      store.with_local_cache { fill && host.request([[:delete, [keys[10]]], [:write, [keys[11], "newer"]]]) }
      expect([host.call(:read_multi, keys[10], keys[11]), stored.size]).to match([{ keys[11] => "newer" }, be >= 20])
    end

    it "give way to another host's later write of a key that it found missing" do
      store.with_local_cache { fill && host.request([[:fetch, [keys[10]], { version: 1 }, "newer"]]) }
      expect([store.with_local_cache { store.read(keys[10], version: 1) }, stored]).to eq(["newer", keys])
    end

    it "give way to another host's clear" do
      store.with_local_cache { fill && host.call(:clear) }
      expect(stored).to eq([])
    end

    it "give way to a delete that comes while they are being sent" do
      source = store.instance_variable_get(:@backend).remote
      store.with_local_cache do
        fill
        allow(source).to receive(:write_multi).and_wrap_original do |write, *arguments|
          host.call(:delete, keys[10]).then { write.call(*arguments) }
        end
      end
      expect([stored.include?(keys[10]), stored.size]).to match([false, be >= 20])
    end

    it "do not fail their request if sending them raises, and the error is reported" do
      source = store.instance_variable_get(:@backend).remote
      allow(ActiveSupport.error_reporter).to receive(:report)
      store.with_local_cache { fill && allow(source).to(receive(:write_multi).and_raise(IOError)) }
      expect(ActiveSupport.error_reporter).to have_received(:report).with(IOError, any_args)
    end

    it "leave no older version behind if they are given up" do
      host.call(:write_multi, keys.index_with("old"), version: 0)
      store.with_local_cache { fill && host.call(:delete, keys[10]) }
      expect(host.call(:read_multi, *keys).values).not_to include("old")
    end

    it "are sent when enough are waiting, each with its own TTL" do
      store.with_local_cache do
        fill(keys.first(20), expires_in: 60) && fill(Array.new(300) { "rows/#{_1}" })
        expect(stored).to eq(keys)
      end
      advance(61)
      expect(store.read_multi(*keys).keys).to eq(keys.last(20))
    end

    it "are never an unversioned write, a lock, a counter or a flight's result" do
      store.with_local_cache do
        fill
        store.fetch(%w[other plain]) { 1 } && store.increment("other/count")
        store.read("other/lock", version: 1) || store.write("other/lock", 1, version: 1, unless_exist: true)
        store.fetch("other/flight", version: 1, single_flight: true) { 1 }
        found = %w[plain lock flight].map { host.call(:read, "other/#{_1}") }
        expect([found, host.call(:increment, "other/count"), stored.size]).to eq([[1, 1, 1], 2, 3])
      end
    end

    it "keep their tags" do
      store.with_local_cache { fill(tags: "t") && host.call(:delete_tagged, "t") && nil }
      expect(stored).to eq([])
      store.with_local_cache { fill(tags: "t") }
      expect { host.call(:delete_tagged, "t") }.to change { stored }.from(keys).to([])
    end

    it "are sent when a streamed body is closed, and at once after that" do
      executor = Class.new(ActiveSupport::Executor)
      state = nil
      body = Enumerator.new { fill(keys.first(20)) && (state = Thread.current.active_support_execution_state.dup) }
      stack = ActionDispatch::Executor.new(store.middleware.new(->(_) { [200, {}, body] }), executor)
      stack.call({}).last.tap { |streamed| streamed.each(&:itself) }.close
      expect(stored).to eq(keys.first(20))
      Thread.new { (Thread.current.active_support_execution_state = state) && fill }.join
      expect(stored).to eq(keys)
    end
  end
end
