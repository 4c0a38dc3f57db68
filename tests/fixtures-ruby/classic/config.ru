# frozen_string_literal: true

require "bundler"
Bundler.require

require "./site/app"

run Sinatra::Application
