# frozen_string_literal: true

require "sinatra"

enable :sessions
set :session_secret, ENV.fetch("SESSION_SECRET")

NOTES = Dir.children("/notes").first(Integer(ENV.fetch("MOST_NOTES")))

get("/") { erb :index }

get("/visits") { (session[:visits] = session[:visits].to_i + 1).to_s }
