# frozen_string_literal: true

class CountersController < ActionController::Base
  def create
    render json: Rails.cache.increment([:counters, params[:id]])
  end
end
