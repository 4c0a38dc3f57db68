# frozen_string_literal: true

require "sinatra/base"

autoload :Greeting, "#{__dir__}/lib/greeting"

# A modular Sinatra app, which knows nothing of Wrack.
class App < Sinatra::Base
  enable :sessions

  get("/") { "Hello" }

  get("/hello/:name") { |name| erb :hello, locals: { greeting: Greeting.for(name) } }

  get("/loaded") { Object.autoload?(:Greeting) ? "not yet" : "already" }

  get("/visits") { (session[:visits] = session[:visits].to_i + 1).to_s }

  get("/away") { redirect to("/visits") }

  get("/broken") { erb :broken }

  post("/upload") { "#{params[:file][:filename]}: #{File.read(params[:file][:tempfile].path)}" }
end
