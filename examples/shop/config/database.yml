production:
  adapter: sqlite3
  database: <%= ENV.fetch("SHOP_DATABASE", "tmp/shop.sqlite3") %>
  pool: 16
  timeout: 5000
