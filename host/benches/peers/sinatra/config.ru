# frozen_string_literal: true

require "json"
require "sinatra/base"

# The benchmark's answer.
class Hello < Sinatra::Base
  get "/y/t/:id" do
    content_type :json
    JSON.generate(message: "Hello, #{params.fetch("name", "world")}!")
  end
end

run Hello
