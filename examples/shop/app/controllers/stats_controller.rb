# frozen_string_literal: true

class StatsController < ActionController::Base
  def show
    render json: { store: Rails.cache.class.name, pid: Process.pid, **(Rails.cache.try(:stats) || {}) }
  end
end
