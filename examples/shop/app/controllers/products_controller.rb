# frozen_string_literal: true

class ProductsController < ActionController::Base
  def index
    @products = Product.order(:id)
  end

  def catalog
    @products = Product.order(:id)
  end

  def shelves
    @products = Product.order(:id)
  end

  def feed
    @products = Product.order(:id)
  end

  def featured
    @products = Rails.cache.fetch(:featured, expires_in: 1.minute) { Product.order(:id).to_a }
  end

  def show
    @product = Product.find(params[:id])
  end

  def update
    Product.find(params[:id]).update!(name: params[:name])
    head :no_content
  end
end
