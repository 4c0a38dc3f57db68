# frozen_string_literal: true

module Wrack
  module Frameworks
    # Tilt loads an engine when it first meets a template of that kind.
    module Tilt
      class << self
        def loaded? = defined?(::Tilt.default_mapping)

        def hook = nil

        # ERB is always loaded, because an app's templates may be inside its code.
        def prepare
          extensions = Dir["**/{views,templates}/**/*.*", base: Source::APP].map { File.extname(_1).delete(".") }
          (extensions | ["erb"]).each { |extension| Frameworks.if_possible { ::Tilt[extension] } }
        end

        def understudies = [->(_env) { [200, {}, [::Tilt["erb"].new { "<%= 1 %>\n" }.render]] }]
      end
    end
  end
end
