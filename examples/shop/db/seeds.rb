# frozen_string_literal: true

ActiveRecord::Base.connection_pool.with_connection do |connection|
  next if connection.table_exists?(:products)

  connection.create_table(:products) do |table|
    table.string :name
    table.integer :cents
    table.timestamps
  end
  Product.insert_all!((1..200).map { { name: "Product #{_1}", cents: 100 * _1 } })
end
