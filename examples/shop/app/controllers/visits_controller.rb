# frozen_string_literal: true

class VisitsController < ActionController::Base
  rate_limit to: 3, within: 1.minute, only: :log_in

  def log_in
    head :ok
  end

  # Rack::Attack throttles this.
  def search
    head :ok
  end

  def reset_throttles
    Rack::Attack.reset!
    head :no_content
  end

  def count
    render json: session[:visits] = session[:visits].to_i + 1
  end
end
