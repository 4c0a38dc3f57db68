# frozen_string_literal: true

require "wrack/source"

module Wrack
  module Boot
    # The entries of the app's Gemfile, for Bundler.require. The machine's own Bundler lists them.
    # On a machine without Ruby, this class reads the file.
    class Gemfile
      # +features+ is nil unless the entry has a +require+ option.
      Entry = Data.define(:name, :groups, :features)

      PLATFORMS = /\A(ruby|mri)/

      class << self
        attr_writer :listed

        def entries
          return @listed.map { Entry.new(**_1) } if @listed

          path = Dir["#{Source::APP}/{Gemfile,gems.rb}"].first
          path ? new.tap { _1.eval_gemfile(path) }.entries : []
        end
      end

      attr_reader :entries

      def initialize
        @entries = []
        @groups = []
      end

      def eval_gemfile(path) = instance_eval(Source.read(path), path)

      def gem(name, *, **options)
        return unless ours?(options.values_at(:platform, :platforms))

        groups = [@groups, options.values_at(:group, :groups)].flatten.compact.map(&:to_s)
        @entries << Entry.new(name, groups.empty? ? ["default"] : groups, features(options.fetch(:require, true)))
      end

      def group(*names, **)
        @groups.push(names)
        yield
      ensure
        @groups.pop
      end

      def platforms(*names)
        yield if ours?(names)
      end
      alias platform platforms

      # Where the gems come from no longer matters.
      def source(*, **)
        yield if block_given?
      end
      %i[git github path gemspec ruby plugin].each { alias_method _1, :source }

      def git_source(_name) = nil

      private

      def features(option) = option == true ? nil : Array(option || [])

      def ours?(platforms) = platforms.flatten.compact.then { _1.empty? || _1.any?(PLATFORMS) }
    end
  end
end
