# frozen_string_literal: true

module Wrack
  module Server
    # Undoes the chunked encoding that Rack 2 lets an app apply, since the host frames each body itself.
    class Unchunked
      SIZE_LINE = /\A(\h+)[^\r]*\r\n/n

      def initialize(body)
        @body = body
      end

      def each
        pending = String.new
        @body.each do |part|
          pending.append_as_bytes(part)
          while (chunk = take_chunk(pending))
            yield chunk
          end
        end
      end

      private

      # The last chunk, which is empty, is left where it is, and so are any trailers after it.
      def take_chunk(pending)
        line = SIZE_LINE.match(pending) or return
        start = line.end(0)
        size = line[1].hex
        pending.slice!(0, start + size + 2).byteslice(start, size) if size.positive? && pending.size >= start + size + 2
      end
    end
  end
end
