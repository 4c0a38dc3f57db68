# frozen_string_literal: true

module Wrack
  module Boot
    # A request for "/", laid out as the host would lay it out in a window at the address 0.
    class SampleRequest
      TARGET = ["GET", "http", "localhost:8080", "", "/", "page=1"].freeze
      HEADERS = { "host" => "localhost:8080", "accept" => "*/*", "user-agent" => "wrack", "cookie" => "a=b" }.freeze
      CONTEXT = { "request-id" => "0", "client-ip" => "127.0.0.1" }.freeze

      attr_reader :window

      def initialize
        @window = "\0".b * 128
        fields = [*TARGET.map { place(_1) }, pairs(HEADERS), pairs({}), pairs(CONTEXT), place("")]
        record, = place(fields.flatten.pack("L*"))
        @window[8, 4] = [record].pack("L")
      end

      private

      # Appends a list, and returns its address and its length.
      def place(bytes, count = bytes.bytesize) = [@window.bytesize, count].tap { @window << bytes }

      def pairs(hash) = place(hash.flatten.flat_map { place(_1) }.pack("L*"), hash.size)
    end
  end
end
