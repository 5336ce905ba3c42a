# frozen_string_literal: true

require_relative "context"

RSpec.describe "A stale value and a transaction", :views do
  include_context "with views"

  let(:window) { { expires_in: 60, stale_if_error: 600 } }

  def stale(options = window) = cache.write("k", "stale", options) && advance(61)

  in_every_mode do
    %i[stale_if_error stale_while_revalidate].each do |name|
      context "with #{name}" do
        let(:window) { { expires_in: 60, name => 600 } }

        it "lets a Rollback undo the transaction" do
          stale
          Label.transaction { Label.create! && cache.fetch("k", window) { raise ActiveRecord::Rollback } }
          expect(Label.count).to eq(0)
        end

        it "hides a database's error only outside a transaction, however it is wrapped" do
          stale
          failing = proc do
            Label.where("no such thing").load
          rescue StandardError
            raise IOError
          end
          expect { Label.transaction { cache.fetch("k", window, &failing) } }.to raise_error(IOError)
          expect(cache.fetch("k", window, &failing)).to eq("stale")
        end
      end
    end
  end

  context "with one process's cache" do
    let(:cache) { new_store }

    it "still hides another kind of error inside one" do
      stale
      expect(Label.transaction { cache.fetch("k", window) { raise IOError } }).to eq("stale")
    end

    it "loses no commit on PostgreSQL, whether the block or refresh_later fails" do
      PostgresServer.run do |server|
        stub_const("Payment", Class.new(ActiveRecord::Base)).establish_connection(server.url)
        stale(window = { expires_in: 60, stale_while_revalidate: 600 })
        failing = proc { Payment.connection.execute("SELECT 1 / 0") }
        [window, { **window, refresh_later: failing }].each do |options|
          expect { Payment.transaction { cache.fetch("k", options, &failing) } }.to raise_error(/division by zero/)
        end
      ensure
        Payment.remove_connection
      end
    end
  end
end
