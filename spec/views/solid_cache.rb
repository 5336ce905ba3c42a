# frozen_string_literal: true

# Solid Cache without its engine, from the source tree in SOLID_CACHE_SRC, in a database of its own.

source = ENV.fetch("SOLID_CACHE_SRC")
$LOAD_PATH.unshift("#{source}/lib")
$LOADED_FEATURES << "#{source}/lib/solid_cache/engine.rb"
Object.const_set(:SolidCache, Module.new).const_set(:Engine, nil)
require "solid_cache"
SolidCache.define_singleton_method(:table_name_prefix) { "solid_cache_" }
Zeitwerk::Loader.new.tap { _1.push_dir("#{source}/app/models") }.setup

SolidCache::Record.establish_connection(adapter: "sqlite3", database: "#{DATABASES}/cache.sqlite3", timeout: 5000)
SolidCache::Record.connection.create_table(:solid_cache_entries) do |table|
  table.binary :key, :value
  table.datetime :created_at
  table.integer :key_hash, limit: 8, index: { unique: true }
  table.integer :byte_size
end
