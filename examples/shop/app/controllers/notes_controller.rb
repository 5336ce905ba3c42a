# frozen_string_literal: true

# Notes live only in the cache. A missing one is made up, with a token that shows when.
class NotesController < ActionController::Base
  def show
    render json: Rails.cache.fetch(key, expires_in: 1.hour, tags: params[:tag]) { note(SecureRandom.hex) }
  end

  def update
    Rails.cache.write(key, note(params[:text]), expires_in: 1.hour)
    head :no_content
  end

  def destroy
    Rails.cache.delete(key)
    head :no_content
  end

  private

  def key = [:notes, params[:id]]

  def note(text) = { id: params[:id], text: }
end
