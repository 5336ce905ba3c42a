# frozen_string_literal: true

class BannersController < ActionController::Base
  def show; end

  def destroy
    expire_fragment(params[:matching] ? /banner/ : "banner")
    head :no_content
  end
end
