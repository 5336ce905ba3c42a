# frozen_string_literal: true

require_relative "config/environment"

# Workers that are not preloaded each come through here.
File.open(__FILE__) { |file| file.flock(File::LOCK_EX) && load(Rails.root.join("db/seeds.rb")) }

run Rails.application
