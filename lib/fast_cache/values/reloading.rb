# frozen_string_literal: true

require "active_support/reloader"

module FastCache
  module Values
    # A frozen value would outlive its class when Rails reloads code, so it goes too.
    module Reloading
      TABLES = ObjectSpace::WeakMap.new
      ActiveSupport::Reloader.after_class_unload { TABLES.each_key(&:remove_objects_with_classes) }

      def self.watch(table) = TABLES[table] = table
    end
  end
end
