# frozen_string_literal: true

class Product < ActiveRecord::Base
end
