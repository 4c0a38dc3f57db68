# frozen_string_literal: true

require "wrack/boot/autoloads"
require "wrack/boot/diagnosis"
require "wrack/boot/gemfile"
require "wrack/boot/libraries"
require "wrack/boot/needs"
require "wrack/boot/placeholders"
require "wrack/boot/rackup"
require "wrack/boot/requires"
require "wrack/frameworks"

module Wrack
  module Boot
    # Loads the app once on trial, to find which gems it uses, and whether it can be loaded before
    # there is an instance.
    class Survey
      def initialize(plan, libraries)
        @rackup = plan[:rackup]
        @libraries = libraries
        @needs = Needs.new(plan[:dirs])
        @loads = []
      end

      def run
        @needs.watch
        Requires.record(@loads) do
          try_app
          Autoloads.trigger
          Frameworks.prepare
        end
        needs = [*@needs, *("the host's data" if @asked_host)]
        keep = @libraries.needed_for($LOADED_FEATURES + Requires.mentioned)
        JSON.generate({ keep:, needs:, loads: @loads + unreached, stopped: @stopped })
      end

      private

      # Many apps load well with no variable set, and a placeholder would only mislead them.
      def try_app
        Rackup.load(@rackup)
      rescue StandardError, SystemExit => e
        return if (@asked_host = absent_host?(e))

        @needs.any? ? try_with_placeholders : raise
      end

      # A failure now may be the fault of a placeholder alone, so it does not fail the build.
      def try_with_placeholders
        ENV.singleton_class.prepend(Placeholders.new(@needs))
        Rackup.load(@rackup)
      rescue StandardError, SystemExit => e
        @asked_host = absent_host?(e)
        @stopped = Diagnosis.new(e, @libraries).summary unless @asked_host
      end

      def absent_host?(error) = error.is_a?(Host::Absent) || (error.cause && absent_host?(error.cause))

      # An import cannot be added later, so the parts of Wrack that the app may not have reached are
      # loaded too. Sequel has no other way to a database than Wrack's SQL.
      def unreached
        return [] unless @stopped || @asked_host

        parts = Requires.mentioned.grep(%r{\A#{Source::WRACK}/lib/wrack/})
        [*parts, *("wrack/sql" if defined?(::Sequel))].map { [__FILE__, _1] }
      end
    end
  end
end
