# frozen_string_literal: true

require_relative "app"

use Rack::Static, urls: ["/site.css"], root: "public"
run App.new
