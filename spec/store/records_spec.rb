# frozen_string_literal: true

RSpec.describe "Active Record objects", :example_app do
  [6.1, 7.1].each do |format|
    it "are copied natively in format #{format}, as Marshal copies them" do
      expect(run_ruby(<<~RUBY).lines(chomp: true)).to eq(%w[false true true])
        require "active_record"
        require "active_support/all"
        Time.zone_default = Time.find_zone("Paris")
        ActiveRecord::Base.time_zone_aware_attributes = true
        ActiveRecord.marshalling_format_version = #{format}
        ActiveRecord::Base.establish_connection(adapter: "sqlite3", database: ":memory:")
        ActiveRecord::Base.connection.then do |database|
          database.create_table(:orders) { _1.decimal(:total, scale: 2, precision: 9) && _1.json(:notes) && _1.timestamps }
          database.create_table(:lines) { _1.references(:order) && _1.date(:due) }
        end
        FOUND = []
        class Order < ActiveRecord::Base
          has_many :lines, inverse_of: :order
          after_find { FOUND << id }
        end
        class Line < ActiveRecord::Base
          belongs_to :order
        end
        2.times { Order.create!(total: "9.95", notes: { a: [1] }, lines: [Line.new(due: "2024-02-29"), Line.new]) }
        orders = Order.includes(:lines).to_a.push(Order.new).tap { _1.first.total = 1 }
        store = new_store
        describe = lambda do |&copy|
          FOUND.clear
          copy.call.map do |order|
            [order.attributes, order.changes, order.new_record?, order.association(:lines).loaded?,
             order.lines.map { [_1.attributes, _1.order.equal?(order)] }]
          end << FOUND.dup
        end
        expected = describe.call { Marshal.load(Marshal.dump(orders)) }
        p FastCache.const_get(:Native).dump_payload(FastCache.const_get(:Values)::Objects, orders).last
        p store.write("orders", orders)
        p describe.call { store.read("orders") } == expected
      RUBY
    end
  end
end
