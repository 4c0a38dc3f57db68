# frozen_string_literal: true

require "wrack/boot/file_times"
require "wrack/boot/heap"
require "wrack/boot/rehearsal"

module Wrack
  module Boot
    # Leaves the app in memory, with as little as possible left for an instance to do.
    class Snapshot
      def initialize(plan)
        @rackup = plan[:rackup]
        @dirs = plan[:dirs]
        @survey = plan[:survey]
      end

      def run
        FileTimes.install
        @survey[:needs].empty? ? load_app : load_libraries
        answer = JSON.generate({ imports: Host.imports })
        Rehearsal.run
        Heap.settle
        Instance.seal(@dirs)
        answer
      end

      private

      def load_app
        Server.run(Rackup.load(@rackup))
        Autoloads.trigger
        Frameworks.prepare
      end

      def load_libraries
        announce
        @survey[:loads].each { |asker, path| preload(asker, path) }
        Autoloads.trigger
        Frameworks.hook
        rackup = @rackup
        Server.run { Rackup.load(rackup).tap { Frameworks.hook } }
      end

      def announce
        puts "#{@rackup} reads #{@survey[:needs].join(", ")} while it loads, so each instance loads it again; " \
             'isolation = "reuse" makes that rare.'
        puts "With placeholders it stopped at #{@survey[:stopped]}" if @survey[:stopped]
      end

      # One that cannot load without the app is left for the app to require.
      def preload(asker, path)
        Source.require_from(asker, path)
      rescue ScriptError, StandardError
        nil
      end
    end
  end
end
