# frozen_string_literal: true

RSpec.describe "A miss with the store's own options" do
  include_context "with Redis"

  all = { tags: %w[a b], single_flight: true, stale_if_error: 60, stale_while_revalidate: 60, expires_in: 60 }

  def runs_rails?(&)
    ran = false
    public_methods = ActiveSupport::Cache::Store.public_instance_methods(false) - %i[options logger]
    trace = TracePoint.new(:call) do |call|
      ran ||= call.defined_class == ActiveSupport::Cache::Store && public_methods.include?(call.method_id)
    end
    trace.enable(&)
    ran
  end

  { "a private table" => -> { new_store }, "a shared file" => -> { shared_store },
    "Redis" => -> { listening(remote_store) } }.each do |name, open|
    [*all.except(:expires_in).map { [_1].to_h }, all, { local: false }].each do |options|
      it "runs none of Rails' methods for #{options.keys.join(", ")} on #{name}" do
        store = instance_exec(&open)
        calls = lambda do
          store.fetch("k", options) { store.fetch("inner", options) { 1 } }
          store.fetch_multi("k", "j", options.merge(tags: "c")) { 2 }
          store.write("w", 3, options)
          advance(61) && store.fetch("k", options) { 4 }
        end
        expect([runs_rails? { calls.call }, store.stats[:general_calls]]).to eq([false, 0])
      end
    end
  end

  it "runs Rails' method for a subscriber, who hears what MemoryStore would say" do
    heard = [new_store, ActiveSupport::Cache::MemoryStore.new].map do |store|
      events { expect(runs_rails? { 2.times { store.fetch("k", all) { 1 } } }).to be(true) }
        .map { |name, payload| [name, payload.slice(:key, :hit, *all.keys)] }
    end
    expect(heard.first).to eq(heard.last)
  end

  it "finds the same methods in both backends" do
    methods = [new_store, remote_store].map { _1.instance_variable_get(:@backend).class.public_instance_methods(false) }
    expect(methods.last - [:inspect]).to match_array(methods.first)
  end
end
