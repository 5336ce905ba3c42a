# frozen_string_literal: true

class LocksController < ActionController::Base
  def create
    render json: Rails.cache.write([:locks, params[:id]], true, unless_exist: true)
  end
end
