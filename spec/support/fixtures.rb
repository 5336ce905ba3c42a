# frozen_string_literal: true

Record = Struct.new(:cache_key, :cache_version)

# Runs a hook whenever it is dumped or loaded.
class Hooked
  class << self
    attr_accessor :on_dump, :on_load
  end

  def marshal_dump
    self.class.on_dump&.call
    0
  end

  def marshal_load(_) = self.class.on_load&.call
end

RSpec.configure { |config| config.after { Hooked.on_dump = Hooked.on_load = nil } }
