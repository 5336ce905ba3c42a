# frozen_string_literal: true

require_relative "config/application"

Rails.application.initialize!
load Rails.root.join("db/seeds.rb")

run Rails.application
