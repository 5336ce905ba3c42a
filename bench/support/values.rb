# frozen_string_literal: true

require "json"

module Bench
  module Values
    SHORT = ("x" * 100).freeze
    HTML = (%(<li class="product"><a href="/products/1">Café</a></li>\n) * 180).freeze

    ITEMS = Array.new(12) do |number|
      { id: number, sku: "SKU-#{1000 + number}", name: "Product number #{number}", price: 9.99 + number,
        in_stock: number.even?, tags: ["new", "group-#{number % 3}"], size: { width: 10 + number, height: 20 } }
    end
    ORDER = { id: 1, status: "paid", note: nil, items: ITEMS,
              customer: { name: "A customer", address: { street: "1 High Street", city: "Town", zip: "12345" } } }
            .freeze
    JSON_TEXT = JSON.generate(ORDER).freeze

    # About 2 kB as JSON: 27 Hashes, 13 Arrays and 53 Strings.
    def self.document(freeze: false) = JSON.parse(JSON_TEXT, freeze:)
  end
end
