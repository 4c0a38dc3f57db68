# frozen_string_literal: true

require "erb"
require "rack"

# A plain Rack app. Roda and Sinatra run here too: install one, and `run` its app in config.ru.
class App
  include ERB::Util

  # This file is loaded once, by the build, so work that is done here costs a request nothing.
  ERB.new(File.read("#{__dir__}/views/index.erb")).def_method(self, "index(name)", "#{__dir__}/views/index.erb")

  def call(env)
    request = Rack::Request.new(env)
    case [request.request_method, request.path_info]
    in ["GET" | "HEAD", "/"] then respond(200, "text/html", index(request.params.fetch("name", "world")))
    in ["GET" | "HEAD", "/health"] then respond(200, "text/plain", "ok")
    else respond(404, "text/plain", "Not Found\n")
    end
  end

  private

  def respond(status, type, body) = [status, { "content-type" => "#{type}; charset=utf-8" }, [body]]
end
