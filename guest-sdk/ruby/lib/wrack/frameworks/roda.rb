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

        def prepare = apps.each { |app| Frameworks.if_possible { app.app } }

        # Ruby's caches are by class, so these use the app's classes, with routes of our own.
        def understudies = apps.map { |app| ->(env) { route(app.new(env)) } }

        private

        def apps = Frameworks.descendants(::Roda)

        def route(scope)
          r = scope.request
          scope._roda_handle_route do
            r.on("books", Integer) { "text" }
            r.get("about") { "text" }
            r.root { "text" }
          end
        end

        def handles_errors? = defined?(::Roda::RodaPlugins::ErrorHandler)
      end
    end
  end
end
