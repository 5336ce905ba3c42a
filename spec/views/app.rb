# frozen_string_literal: true

require "action_controller"
require "action_view"
require "action_view/testing/resolvers"
require "active_record"
require "jbuilder"
require "jbuilder/jbuilder_template"
require "tmpdir"

DATABASES = Dir.mktmpdir
owner = Process.pid
at_exit { FileUtils.rm_rf(DATABASES) if Process.pid == owner }
ActiveRecord::Base.establish_connection(adapter: "sqlite3", database: "#{DATABASES}/app.sqlite3")
ActiveRecord::Base.cache_versioning = true
ActiveRecord::Base.collection_cache_versioning = true
ActiveRecord::Schema.verbose = false
ActiveRecord::Schema.define do
  create_table(:items) { |table| table.string(:name) && table.timestamps }
  create_table(:labels) { _1.string(:name) }
end
ActionView::Base.name # It opens the module Rails, which the examples stub.
ActionController::Base.name # It attaches its subscribers, which each example does for its own notifier.
ActionView::Template.register_template_handler(:jbuilder, JbuilderHandler)

class Item < ActiveRecord::Base; end
class Label < ActiveRecord::Base; end

class UnversionedItem < ActiveRecord::Base
  self.table_name = "items"
  self.cache_versioning = false
end

class RenamedItem < ActiveRecord::Base
  self.table_name = "items"
  def cache_key = "own/#{name}"
end

class ReversionedItem < ActiveRecord::Base
  self.table_name = "items"
  def cache_version = name
end

class ShiftedItem < ActiveRecord::Base
  self.table_name = "items"
  def updated_at = super + 1
end

class CoarseItem < ActiveRecord::Base
  self.table_name = "items"
  self.cache_timestamp_format = :number
end
