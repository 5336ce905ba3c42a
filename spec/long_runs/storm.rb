# frozen_string_literal: true

# Kills and stops the workers of a shared cache, in one that is full and one that has room.

require "tmpdir"
require_relative "../support/storm"

Dir.mktmpdir do |folder|
  [512 << 10, 4 << 20].each do |size|
    seed = Integer(ENV.fetch("SEED") { rand(1_000_000) }) + size
    outcome = Storm.new(folder, seed:, size:).run(Float(ENV.fetch("SECONDS", 600)) / 2)
    puts "#{size} bytes, SEED=#{seed - size}: #{outcome.to_h}"
  end
end
