production:
  url: <%= ENV.fetch("SHOP_DATABASE_URL") { "sqlite3:#{ENV.fetch("SHOP_DATABASE", "tmp/shop.sqlite3")}" } %>
  pool: 16
  timeout: 5000
