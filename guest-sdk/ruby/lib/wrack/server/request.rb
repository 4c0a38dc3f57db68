# frozen_string_literal: true

require "stringio"

module Wrack
  module Server
    # Turns the WIT's +request+ into Rack's environment.
    class Request
      # The offsets of the record's fields.
      METHOD, SCHEME, AUTHORITY, MOUNT, PATH, QUERY, HEADERS, CAPTURES, CONTEXT, BODY = 0.step(by: 8).first(10)

      HOST_AND_PORT = /\A(\[.*\]|[^:]*)(?::(\d+))?/

      # Rack's key for each header. Those that most requests have are worked out once, by the build.
      KEYS = Hash.new { |_, name| "HTTP_#{name.upcase.tr("-", "_")}" }.tap do |keys|
        %w[
          accept accept-encoding accept-language authorization cache-control connection content-length cookie host
          if-modified-since if-none-match origin priority referer sec-fetch-dest sec-fetch-mode sec-fetch-site
          upgrade-insecure-requests user-agent x-forwarded-for x-forwarded-proto
        ].each { keys[_1] = -keys[_1] }
        keys["content-type"] = "CONTENT_TYPE"
      end.freeze

      DEFAULTS = {
        "SERVER_PROTOCOL" => "HTTP/1.1",
        "SERVER_SOFTWARE" => "Wrack",
        # Rack 2 requires these, and Rack 3 ignores them.
        "rack.version" => [1, 3].freeze,
        "rack.multithread" => false,
        "rack.multiprocess" => true,
        "rack.run_once" => false,
        "rack.hijack?" => false
      }.freeze

      def initialize(window)
        @window = window
        @record = window.u32(window.result)
        @env = DEFAULTS.dup
      end

      def to_env
        add_headers
        add_target
        add_server
        add_body
        add_facts
        @env.update("rack.errors" => $stderr, "rack.response_finished" => [])
      end

      private

      def field(offset) = @window.bytes(@record + offset)

      def pairs(offset) = @window.strings(@record + offset, 2).each_slice(2)

      def text_pairs(offset) = pairs(offset).to_h { |pair| pair.each { _1.force_encoding(Encoding::UTF_8) } }

      def add_headers
        pairs(HEADERS).each do |name, value|
          # x_user would get the key of x-user, past a proxy that sets or removes only the latter.
          next if name.include?("_")

          key = KEYS[name]
          separator = name == "cookie" ? "; " : ", "
          @env[key] = @env.key?(key) ? @env[key] + separator + value : value
        end
      end

      def add_target
        @env["REQUEST_METHOD"] = field(METHOD)
        @env["SCRIPT_NAME"] = mount = field(MOUNT)
        @env["PATH_INFO"] = path = field(PATH)
        @env["QUERY_STRING"] = query = field(QUERY)
        @env["REQUEST_URI"] = query.empty? ? mount + path : "#{mount}#{path}?#{query}".b
      end

      def add_server
        authority = field(AUTHORITY)
        name, port = HOST_AND_PORT.match(authority).captures
        @env["rack.url_scheme"] = scheme = field(SCHEME)
        @env["HTTP_HOST"] = authority unless authority.empty?
        @env["SERVER_NAME"] = name.empty? ? +"localhost" : name
        @env["SERVER_PORT"] = port || (scheme == "https" ? +"443" : +"80")
      end

      # The host has read all of the body, so its length is known however it was sent.
      def add_body
        body = field(BODY)
        @env.delete("HTTP_TRANSFER_ENCODING")
        @env["CONTENT_LENGTH"] = body.bytesize.to_s if @env.delete("HTTP_CONTENT_LENGTH") || !body.empty?
        @env["rack.input"] = StringIO.new(body)
      end

      def add_facts
        @env["wrack.captures"] = text_pairs(CAPTURES)
        @env["wrack.context"] = context = text_pairs(CONTEXT)
        @env["REMOTE_ADDR"] = context["client-ip"].b if context.key?("client-ip")
      end
    end
  end
end
