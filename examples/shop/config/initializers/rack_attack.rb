# frozen_string_literal: true

Rack::Attack.throttle("searches", limit: 2, period: 1.day) { |request| request.ip if request.path == "/search" }
