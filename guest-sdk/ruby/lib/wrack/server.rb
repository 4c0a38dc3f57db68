# frozen_string_literal: true

require "wrack"
require "wrack/memory_file"
require "wrack/server/error_report"
require "wrack/server/request"
require "wrack/server/response"

module Wrack
  # The Rack server. The host calls it once for each request.
  module Server
    class << self
      # Sets the app to serve. With a block, that is called for the app when an instance starts.
      def run(app = nil, &loader)
        @app = app
        @loader = loader
      end

      # Nothing may be raised from here, so every kind of exception is rescued.
      def call
        # The request comes first, since any other call to the host overwrites it.
        env = Request.new(Host.request).to_env
        Instance.start { @app ||= @loader.call }
        serve(@app, env)
        nil
      rescue Exception => e # rubocop:disable Lint/RescueException
        fail_with(e)
        nil
      end

      def serve(app, env)
        head = env["REQUEST_METHOD"] == "HEAD"
        status, headers, body = app.call(env)
        response = Response.new(status, headers, body)
        ErrorReport.explain(env) if response.server_error?
        response.deliver(head:, input: env["rack.input"])
      rescue Exception => e # rubocop:disable Lint/RescueException
        fail_with(e)
      ensure
        finish(env, body, status, headers, e)
      end

      private

      # If a body was being streamed, the host ignores this answer, and breaks the connection.
      def fail_with(error)
        Response.new(500, { "content-type" => "text/plain; charset=utf-8" }, ["Internal Server Error\n"]).deliver
        ErrorReport.write(error)
      end

      # The answer has been given by now, and an error here does not change it.
      def finish(env, body, *outcome)
        ErrorReport.rescuing { body.close } if body.respond_to?(:close)
        env["rack.response_finished"]&.reverse_each { |callback| ErrorReport.rescuing { callback.call(env, *outcome) } }
        MemoryFile.delete_all
      end
    end
  end
end
