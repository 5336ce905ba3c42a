# frozen_string_literal: true

class StatsController < ActionController::Base
  def show
    cache = Rails.cache
    render json: { store: cache.class.name, pid: Process.pid, explain: cache.try(:explain),
                   **(cache.try(:stats) || {}) }
  end
end
