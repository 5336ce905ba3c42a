# frozen_string_literal: true

json.array! @products do |product|
  json.cache! product do
    json.name product.name
    json.url product_path(product)
    json.price number_to_currency(product.cents / 100.0)
  end
end
