# frozen_string_literal: true

require "wrack/backtrace"
require "wrack/log"

module Wrack
  module Server
    # Tells the host why a request failed, for its log and for the page that `wrack dev` shows.
    module ErrorReport
      # Where in the environment a framework leaves an exception that it has rescued.
      KEYS = %w[sinatra.error rack.exception].freeze

      class << self
        def write(error)
          backtrace = Backtrace.new(error)
          Log.error(summary(error), "error.location" => backtrace.location, "error.backtrace" => backtrace)
        rescue StandardError
          # An exception's own methods may raise.
          Log.error(error.class, "error.location" => "")
        end

        # Reports the exception behind a 5xx that the app has answered by itself, if there is one.
        def explain(env)
          error = env.values_at(*KEYS).find { _1.is_a?(Exception) }
          write(error) if error
        end

        def rescuing
          yield
        rescue Exception => e # rubocop:disable Lint/RescueException
          write(e)
        end

        private

        def summary(error) = "#{error.class}: #{Host::Lower.utf8(error.message.to_s)}"
      end
    end
  end
end
