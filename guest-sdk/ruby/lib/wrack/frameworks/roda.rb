# frozen_string_literal: true

module Wrack
  module Frameworks
    # Roda builds an app's middleware on its first request.
    module Roda
      # Leaves what the error_handler plugin has rescued where the server looks for it.
      module VisibleErrors
        private

        def _handle_error(error)
          env["rack.exception"] = error
          super
        end
      end

      class << self
        def loaded? = defined?(::Roda::RodaPlugins)

        def hook
          ::Roda::RodaPlugins::ErrorHandler::InstanceMethods.prepend(VisibleErrors) if handles_errors?
        end

        def prepare = Frameworks.descendants(::Roda).each { |app| Frameworks.if_possible { app.app } }

        def understudies
          app = Class.new(::Roda) do
            route do |r|
              r.on("books", Integer) { "text" }
              r.root { "text" }
            end
          end
          [app]
        end

        private

        def handles_errors? = defined?(::Roda::RodaPlugins::ErrorHandler)
      end
    end
  end
end
