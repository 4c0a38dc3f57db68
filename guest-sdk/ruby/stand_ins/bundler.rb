# frozen_string_literal: true

require "pathname"
require "wrack/boot/gemfile"

# As much of Bundler as an app uses to load its gems.
module Bundler
  # Wrack is the server, so these are left out of Bundler.require.
  SERVERS = %w[agoo falcon iodine passenger pitchfork puma rackup thin unicorn webrick].freeze

  class << self
    def setup(*) = self

    def root = Pathname(Wrack::Source::APP)

    def default_gemfile = root.join("Gemfile")

    def require(*groups)
      groups = groups.empty? ? ["default"] : groups.flatten.map(&:to_s)
      asker = caller_locations(1, 1).first
      Wrack::Boot::Gemfile.entries.each do |entry|
        next if SERVERS.include?(entry.name) || !entry.groups.intersect?(groups)

        (entry.features || default_features(entry.name)).each { Wrack::Source.require_from(asker.path, _1) }
      end
    end

    private

    # A gem need not have a file of its own name, but one that is not there at all must be noticed.
    def default_features(name)
      found = [name, name.tr("-", "/")].find { $LOAD_PATH.resolve_feature_path(_1) }
      Gem::Specification.find_by_name(name) unless found
      [*found]
    end
  end
end
