# frozen_string_literal: true

module Wrack
  module Server
    # A response that is sent in pieces. Rack 3 hands this to a body that has +call+.
    #
    # The status and the headers wait for the first piece, so that an error before it can be a 500.
    class Stream
      Host.import("response-body")

      def initialize(status, headers, input)
        @head = [status, *headers]
        @input = input
      end

      def read(...)
        raise IOError, "not opened for reading" unless @input

        @input.read(...)
      end

      def write(*parts)
        flush
        parts.sum do |part|
          bytes = part.to_s
          Host.call("response-body.write", *Host::Lower.bytes(bytes)) unless bytes.empty?
          bytes.bytesize
        end
      end

      def <<(part) = tap { write(part) }

      def flush
        raise IOError, "not opened for writing" if @finished

        Host.call("response-body.start", *@head) if @head
        @head = nil
        self
      end

      def close_read
        @input = nil
      end

      def close_write
        return if @finished

        flush
        Host.call("response-body.finish")
        @finished = true
        nil
      end

      def close
        close_read
        close_write
      end

      def closed? = @input.nil? && @finished == true
    end
  end
end
