# frozen_string_literal: true

module Wrack
  module Boot
    # One gem. +paths+ are the folders for the load path, relative to +root+. A gem that Debian has
    # spread over its shared folder has no +root+.
    Library = Data.define(:name, :version, :root, :paths, :native, :dependencies) do
      # A gem that is known only by its folder, such as "rack-3.1.8" or "rack".
      def self.at(root)
        name, version = File.basename(root).match(/\A(.+?)(?:-(\d+(?:\.\w+)+).*|-\h{12})?\z/).captures
        native = Dir["{ext/**/extconf.rb,lib/**/*.{so,bundle}}", base: root].any?
        new(name:, version:, root:, paths: Dir["lib", base: root], native:, dependencies: [])
      end

      def load_paths = root ? paths.map { "#{root}/#{_1}" } : []

      def holds?(file) = load_paths.any? { file.start_with?("#{_1}/") }

      # Its code, and what gems commonly read beside their code.
      def contents = load_paths + Dir["#{root}/{VERSION,assets,data,locales,share,templates,vendor,views}"]

      def to_spec = Gem::Specification.new(name, version && Gem::Version.new(version), root, load_paths)

      def to_s = [name, *version].join(" ")
    end
  end
end
