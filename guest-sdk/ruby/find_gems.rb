# frozen_string_literal: true

# Prints, as JSON, the gems that the app in the current folder may use, and the folders that hold them.
#
# This is the only file that runs on the machine's own Ruby, outside the sandbox, so its syntax
# suits versions as old as 2.6.

require "json"
require "rbconfig"

module Wrack
  # The gems of the app's Gemfile, or without one the newest of each that is installed.
  class GemFinder
    UNUSED_GROUPS = %i[development test].freeze
    STOOD_IN_FOR = %w[bundler rubygems-update].freeze

    def initialize
      @app = File.realpath(".")
      @gemfile = %w[Gemfile gems.rb].find { |name| File.file?(name) }
      @folders = []
    end

    def to_h
      specs = @gemfile ? bundled_specs : Gem::Specification.latest_specs(true).map(&:to_spec)
      gems = specs.reject { |spec| spec.default_gem? || STOOD_IN_FOR.include?(spec.name) }.sort_by(&:name)
      { gems: gems.map { |spec| describe(spec) }, gemfile: entries, shared: shared, folders: @folders }
    end

    private

    def bundled_specs
      ENV["BUNDLE_GEMFILE"] = File.expand_path(@gemfile)
      require "bundler"
      begin
        Bundler.ui = Bundler::UI::Silent.new
        Bundler.configure
        Bundler.definition.specs_for(groups)
      rescue Bundler::GemNotFound, Bundler::GitError => e
        abort "#{e.message.strip}\nRun `bundle install` in #{@app}."
      rescue Bundler::BundlerError => e
        abort e.message.strip
      end
    end

    def groups
      [:default] | (Bundler.definition.requested_dependencies.flat_map(&:groups) - UNUSED_GROUPS)
    end

    # What Bundler.require needs to know.
    def entries
      return unless @gemfile

      Bundler.definition.dependencies.select(&:should_include?).map do |entry|
        features = entry.autorequire&.map { |feature| feature == true ? entry.name : feature }
        { name: entry.name, groups: entry.groups, features: features }
      end
    end

    def describe(spec)
      root = spec.full_gem_path
      paths = spec.full_require_paths.select { |path| path.start_with?("#{root}/") }
      { name: spec.name, version: spec.version.to_s, root: guest_path(root),
        paths: paths.map { |path| path.delete_prefix("#{root}/") },
        native: spec.extensions.any? || spec.platform.to_s != "ruby",
        dependencies: spec.runtime_dependencies.map(&:name) }
    end

    # Debian puts the files of many gems together in one folder.
    def shared
      guest_path(RbConfig::CONFIG["vendordir"].to_s)
    end

    # Where the sandbox will see a folder. The app's own is there already, without its secrets.
    def guest_path(folder)
      return unless File.directory?(folder)

      folder = File.realpath(folder)
      inside = "#{folder}/".start_with?("#{@app}/") && folder.delete_prefix(@app)
      return "/app#{inside}" if inside && !inside.include?("/.")

      @folders << folder
      "/gems/#{@folders.size - 1}"
    end
  end
end

# A Gemfile is a program, and may print.
output = $stdout.dup
$stdout.reopen($stderr)
output.puts JSON.generate(Wrack::GemFinder.new.to_h)
