# frozen_string_literal: true

# Hits and writes of the values that apps cache, beside MemoryStore's. A list has 20 members.

require "bigdecimal"
require_relative "support/records"
require_relative "support/store_race"

module Bench
  Row = Struct.new(:id, :name, :email, :score, :active)
  DataRow = Data.define(*Row.members)

  class PlainRow
    attr_reader(*Row.members)

    def initialize(**fields) = fields.each { |name, value| instance_variable_set(:"@#{name}", value) }

    def ==(other) = Row.members.all? { public_send(_1) == other.public_send(_1) }
  end

  def self.rows
    Array.new(20) { yield({ id: _1, name: "User #{_1}", email: "user#{_1}@shop.test", score: _1 * 1.5, active: true }) }
  end

  values = {
    "Hashes of plain data" => [nil, rows { _1 }],
    "Hashes with a Time in UTC" => [8, rows { _1.merge(at: Time.now.utc) }],
    "Hashes with a local Time" => [7, rows { _1.merge(at: Time.now) }],
    "Hashes with a TimeWithZone" => [7, rows { _1.merge(at: Time.now.in_time_zone("Paris")) }],
    "Hashes with a TimeWithZone from a remote" =>
      [7, Marshal.load(Marshal.dump(rows { _1.merge(at: Time.now.in_time_zone("Paris")) }))],
    "Hashes with a BigDecimal" => [3, rows { _1.merge(price: BigDecimal("9.95") + _1[:id]) }],
    "Hashes with a Date" => [3.5, rows { _1.merge(on: Date.new(2024, 1, 1) + _1[:id]) }],
    "Structs" => [5, rows { Row.new(**_1) }], "Data" => [5, rows { DataRow.new(**_1) }],
    "plain objects" => [3.5, rows { PlainRow.new(**_1) }],
    "indifferent Hashes" => [3.5, rows(&:with_indifferent_access)],
    "one 2 kB SafeBuffer" => [8, Values::HTML[0, 2000].html_safe]
  }
  if Records.available?
    values.update("one record" => [4, Records.users.first], "records" => [4, Records.users.to_a],
                  "records with a loaded association" => [3, Records.users.includes(:posts).to_a])
  end

  race = StoreRace.new("Values")
  keys = KEYS.first(QUICK ? 8 : 256)
  values.each do |name, (target, value)|
    race.row "hit, #{name}", target, FETCH, value:, keys: keys
    race.row("write, #{name}", 3, "cache.write(key, value)", value:, keys:) { |stored, _| stored == true }
  end
  ["Hashes with a Time in UTC", "plain objects"].each do |name|
    race.row "freeze: true miss, #{name}", nil, "cache.delete(key).then { #{FETCH} }",
             value: values[name].last, keys:, freeze: true
  end
end
