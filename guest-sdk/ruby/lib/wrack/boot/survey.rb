# frozen_string_literal: true

require "wrack/boot/autoloads"
require "wrack/boot/diagnosis"
require "wrack/boot/gemfile"
require "wrack/boot/libraries"
require "wrack/boot/needs"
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
        Requires.record(@loads) { try_app }
        needs = [*@needs.to_a, *("the host's data" if @asked_host)]
        keep = @libraries.needed_for($LOADED_FEATURES + Requires.mentioned)
        JSON.generate({ keep:, needs:, loads: @loads + unreached, stopped: @stopped })
      end

      private

      def try_app
        Rackup.load(@rackup)
      rescue StandardError, SystemExit => e
        stop_at(e)
      ensure
        prepare_libraries
      end

      def prepare_libraries
        Autoloads.trigger
        Frameworks.prepare
      end

      # An app that has been given placeholders may fail for that reason alone.
      def stop_at(error)
        @asked_host = caused_by_absent_host?(error)
        raise error unless @asked_host || @needs.to_a.any?

        @stopped = Diagnosis.new(error, @libraries).summary unless @asked_host
      end

      def caused_by_absent_host?(error) = error.is_a?(Host::Absent) || (error && caused_by_absent_host?(error.cause))

      # An import cannot be added later, so the parts of Wrack that the app may not have reached are loaded too.
      def unreached
        return [] unless @stopped || @asked_host

        Requires.mentioned.grep(%r{\A#{Source::WRACK}/lib/wrack/}).map { [__FILE__, _1] }
      end
    end
  end
end
