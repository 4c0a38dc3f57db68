# frozen_string_literal: true

require "json"
require "rubygems"
require "wrack"
require "wrack/server"
require "wrack/unsupported"
require "wrack/utf8_variables"
require "wrack/boot/snapshot"
require "wrack/boot/survey"

module Wrack
  # Builds an app, in two runs of Ruby. The survey sees every gem, and finds what the app needs.
  # The snapshot sees only that, and leaves the app ready in memory, which the host then saves.
  module Boot
    PLAN = "#{Source::WRACK}/plan.json".freeze

    # Runs the stage that the host's plan names, and returns its answer as JSON.
    def self.run
      plan = JSON.parse(File.read(PLAN), symbolize_names: true)
      prepare(plan)
      libraries = Libraries.new(plan[:gems])
      libraries.activate
      plan[:stage] == "survey" ? Survey.new(plan, libraries).run : Snapshot.new(plan).run
    rescue Exception => e # rubocop:disable Lint/RescueException
      JSON.generate({ error: Diagnosis.new(e, libraries).to_s })
    end

    def self.prepare(plan)
      $stdout.sync = true
      ENV["RACK_ENV"] = ENV["APP_ENV"] = "production"
      Dir.chdir(Source::APP)
      Host.functions = plan[:functions]
      Gemfile.listed = plan[:gems][:gemfile]
    end
    private_class_method :prepare
  end
end
