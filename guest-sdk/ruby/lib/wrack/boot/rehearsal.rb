# frozen_string_literal: true

module Wrack
  module Boot
    # Serves made-up requests to apps of our own, never to the real one.
    #
    # The first time that Ruby runs a line, it fills the line's caches. Done in an instance, each
    # of those writes would have the kernel copy a page of the snapshot.
    class Rehearsal
      TARGET = ["GET", "http", "localhost:8080", "", "/", "page=1"].freeze
      HEADERS = { "host" => "localhost:8080", "accept" => "*/*", "user-agent" => "wrack", "cookie" => "a=b" }.freeze
      CONTEXT = { "request-id" => "0", "client-ip" => "127.0.0.1" }.freeze

      PLAIN = ->(_env) { [200, { "content-type" => "text/plain" }, ["text"]] }
      STREAMED = ->(_env) { [200, { "content-type" => "text/plain" }, ["text"].each] }

      def self.run
        Host.rehearse(new) do
          Instance.reseed
          [STREAMED, PLAIN, *Frameworks.understudies].each do |app|
            2.times { Server.serve(app, Server::Request.new(Host.request).to_env) }
          end
        end
      end

      # Lays out a window as the host would, at the address 0.
      def initialize
        @window = "\0".b * 128
        fields = [*TARGET.map { place(_1) }, pairs(HEADERS), pairs({}), pairs(CONTEXT), place("")]
        record, = place(fields.flatten.pack("L*"))
        @window[8, 4] = [record].pack("L")
      end

      # The answer to every call.
      def to_s = @window.dup

      private

      def place(bytes, count = bytes.bytesize) = [@window.bytesize, count].tap { @window << bytes }

      def pairs(hash) = place(hash.flatten.flat_map { place(_1) }.pack("L*"), hash.size)
    end
  end
end
