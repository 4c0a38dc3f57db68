# frozen_string_literal: true

require "json"
require "rack"

run(lambda do |env|
  name = Rack::Request.new(env).params.fetch("name", "world")
  [200, { "content-type" => "application/json" }, [JSON.generate(message: "Hello, #{name}!")]]
end)
