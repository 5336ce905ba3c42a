# frozen_string_literal: true

class ProductsController < ActionController::Base
  def index
    @products = Product.order(:id)
  end

  def catalog
    @products = Product.order(:id)
  end

  def show
    @product = Product.find(params[:id])
  end

  def update
    Product.find(params[:id]).update!(name: params[:name])
    head :no_content
  end
end
