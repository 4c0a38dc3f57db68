# frozen_string_literal: true

require "rbconfig"

# As much of RubyGems as libraries use to compare versions and to look for each other. The build
# has chosen the gems already, and put them on the load path.
module Gem
  VERSION = "3.6.2"

  autoload :Deprecate, "rubygems/deprecate"
  autoload :Requirement, "rubygems/requirement"
  autoload :Version, "rubygems/version"

  class LoadError < ::LoadError; end
  class MissingSpecError < LoadError; end

  # A gem that the app can load.
  Specification = Data.define(:name, :version, :full_gem_path, :full_require_paths) do
    alias_method :gem_dir, :full_gem_path

    def self.find_all_by_name(name, *requirements)
      [*Gem.loaded_specs[name]].select { !_1.version || Requirement.create(requirements).satisfied_by?(_1.version) }
    end

    def self.find_by_name(name, *requirements)
      find_all_by_name(name, *requirements).first or
        raise MissingSpecError, "the gem #{[name, *requirements].join(" ")} is not installed"
    end
  end

  class << self
    def loaded_specs = @loaded_specs ||= {}

    def find_files(pattern) = $LOAD_PATH.flat_map { Dir["#{_1}/#{pattern}{,.rb}"] }.select { File.file?(_1) }

    def path = []

    def ruby_version = Version.new(RUBY_VERSION)

    def rubygems_version = Version.new(VERSION)

    def try_activate(_feature) = false

    def win_platform? = false

    def java_platform? = false
  end
end

# Has +gem+, as it does with RubyGems.
module Kernel
  private

  def gem(name, *requirements)
    Gem::Specification.find_by_name(name, *requirements.grep_v(Hash))
    true
  end
end
