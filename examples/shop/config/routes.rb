# frozen_string_literal: true

Rails.application.routes.draw do
  resources :products, only: %i[index show update] do
    %i[catalog shelves feed featured].each { get _1, on: :collection }
  end
  resources :notes, only: %i[index show update destroy]
  resource :banner, only: %i[show destroy]
  post "counters/:id" => "counters#create"
  post "locks/:id" => "locks#create"
  post "logins" => "visits#log_in"
  get "search" => "visits#search"
  delete "throttles" => "visits#reset_throttles"
  get "visits" => "visits#count"
  mount FastCache::Metrics.new => "/metrics"
  get "stats" => "stats#show"
end
