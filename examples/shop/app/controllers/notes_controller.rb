# frozen_string_literal: true

# Notes live only in the cache. A missing one is made up, with a token that shows when.
class NotesController < ActionController::Base
  def show
    render json: fetch_note(params[:id])
  end

  # The list names no tag, and gets those of its notes.
  def index
    render json: Rails.cache.fetch("notes", single_flight: true) { %w[a b].map { fetch_note(_1) } }
  end

  def update
    Rails.cache.write(key, note(params[:text]), expires_in: 1.hour)
    head :no_content
  end

  def destroy
    params[:tag] ? Rails.cache.delete_tagged(params[:tag]) : Rails.cache.delete(key)
    head :no_content
  end

  private

  def key(id = params[:id]) = [:notes, id]

  def fetch_note(id) = Rails.cache.fetch(key(id), expires_in: 1.hour, tags: params[:tag]) { note(SecureRandom.hex, id) }

  def note(text, id = params[:id]) = { id:, text: }
end
