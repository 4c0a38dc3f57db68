# frozen_string_literal: true

module Wrack
  module Boot
    # Finds the libraries that the app requires.
    module Requires
      LITERAL = %r{^[^#\n]*?\brequire[ (]+["']([\w./-]+)["']}
      NOT_SERVED = %r{\A(vendor|test|spec|features|bin|script|node_modules)/}

      class << self
        # Runs the block, and fills +loads+ with the files of libraries that it loads, each with
        # the file of the app that led to it. Those that a library loads as part of itself are left out.
        def record(loads, &)
          trace = TracePoint.new(:script_compiled) do |event|
            path = event.instruction_sequence.path
            frames = caller_locations
            next if event.eval_script || !Source.library?(path) || frames.any? { loading_library?(_1) }

            loads << [frames.filter_map(&:path).find { Source.own?(_1) } || __FILE__, path]
          end
          trace.enable(&)
        end

        # The files that the app's source names in a +require+, which may be inside a route.
        def mentioned
          sources = Dir["**/*.{rb,ru}", base: Source::APP].grep_v(NOT_SERVED).map { "#{Source::APP}/#{_1}" }
          features = sources.select { File.file?(_1) }.flat_map { Source.read(_1).scan(LITERAL) }.flatten.uniq
          features.filter_map { $LOAD_PATH.resolve_feature_path(_1)&.last }
        end

        private

        def loading_library?(frame) = frame.label == "<top (required)>" && Source.library?(frame.path.to_s)
      end
    end
  end
end
