# frozen_string_literal: true

require "wrack/server/stream"
require "wrack/server/unchunked"

module Wrack
  module Server
    # Gives the host a response of Rack 2 or Rack 3: an Array whole, and any other body as it comes.
    class Response
      STATUSES = (100..999)
      WITHOUT_BODY = [204, 304].freeze
      CHUNKED = %w[transfer-encoding chunked].freeze

      def initialize(status, headers, body)
        @status = Integer(status, exception: false)
        unless STATUSES.cover?(@status) && headers.respond_to?(:each)
          raise TypeError, "the app must return [status, headers, body], but its status is #{status.inspect[0, 40]} " \
                           "and its headers are a #{headers.class}"
        end

        fields = fields(headers)
        @body = fields.delete(CHUNKED) ? Unchunked.new(body) : body
        @headers = Host::Lower.pairs(fields)
      end

      def server_error? = @status >= 500

      def deliver(head: false, input: nil)
        return respond("") if WITHOUT_BODY.include?(@status)

        parts = @body.to_ary if @body.respond_to?(:to_ary)
        return respond(join(parts)) if parts

        stream = Stream.new(@status, @headers, input)
        pour(stream) unless head
        stream.close
        respond("")
      end

      private

      # Rack 3 repeats a header with an Array, and Rack 2 with a line for each value.
      def fields(headers)
        fields = []
        headers.each do |name, values|
          name = name.to_s.downcase
          next if name.start_with?("rack.")

          Array(values).each { |value| lines(value.to_s.b).each { fields << [name, _1] } }
        end
        fields
      end

      def lines(value) = value.include?("\n") ? value.split("\n") : [value]

      # Array#join would refuse parts whose encodings differ.
      def join(parts) = parts.each_with_object(String.new) { |part, all| all.append_as_bytes(part.to_s) }

      def pour(stream)
        if @body.respond_to?(:each)
          @body.each { |part| stream.write(part) }
        elsif @body.respond_to?(:call)
          @body.call(stream)
        else
          raise TypeError, "a response's body must have each or call, and a #{@body.class} has neither"
        end
      end

      def respond(body) = Host.respond([@status, *@headers, *Host::Lower.bytes(body)].pack("Sx2pLpL"))
    end
  end
end
