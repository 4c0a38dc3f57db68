# frozen_string_literal: true

module Wrack
  module Frameworks
    # Sinatra builds an app's middleware on its first request.
    module Sinatra
      # The server reports the exception, so Sinatra need not print it too.
      module QuietErrors
        private

        def dump_errors!(_error) = nil
      end

      class << self
        def loaded? = defined?(::Sinatra::Base)

        def hook = ::Sinatra::Base.prepend(QuietErrors)

        def prepare
          return if configured_later?

          apps.each { |app| Frameworks.if_possible { compile_views(app.prototype.helpers) } }
          warn_of_generated_secret
        end

        def understudies
          app = Class.new(::Sinatra::Base) { get("/") { "text" } }
          app.enable(:sessions) if apps.any?(&:sessions?)
          [app]
        end

        private

        def apps = Frameworks.descendants(::Sinatra::Base)

        # The app's own Wrack.on_start may change the settings that the middleware is built from.
        def configured_later? = Instance.hooks.any? { Source.own?(_1.source_location&.first.to_s) }

        # Fills the caches as `erb :name` would, but runs no template.
        def compile_views(instance)
          settings = instance.settings
          options = { outvar: "@_out_buf", default_encoding: settings.default_encoding }
          options.update(settings.erb.except(:layout, :layout_options)) if settings.respond_to?(:erb)
          Dir["**/*.erb", base: settings.views].each do |file|
            name = file.delete_suffix(".erb").to_sym
            template = instance.send(:compile_template, :erb, name, options.dup, settings.views)
            Frameworks.if_possible { template.send(:compiled_method, [], instance.class) }
          end
        end

        def warn_of_generated_secret
          return if apps.none? { generated_secret?(_1) }

          puts "Sinatra has made up a session_secret, which is in the component and changes with each build; " \
               'use `set :session_secret, ENV.fetch("SESSION_SECRET")`.'
        end

        def generated_secret?(app)
          return false if !app.sessions? || (app.sessions.is_a?(Hash) && app.sessions.key?(:secret))

          app.session_secret == ::Sinatra::Base.session_secret
        end
      end
    end
  end
end
