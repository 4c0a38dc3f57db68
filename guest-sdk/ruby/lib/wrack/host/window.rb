# frozen_string_literal: true

module Wrack
  module Host
    # A copy of the memory in which the host has laid out a result, read by the addresses that it
    # had there. What did not fit is fetched from the host, so read it before the next call.
    class Window
      # The address of the function's result.
      attr_reader :result

      def initialize(bytes)
        @bytes = bytes
        @start = bytes.unpack1("L")
        @result = @start + 8
      end

      def u8(address) = slice(address, 1).getbyte(0)

      def u32(address) = slice(address, 4).unpack1("L")

      def s64(address) = slice(address, 8).unpack1("q")

      # The content of the list at +address+, whose items have +size+ bytes each.
      def bytes(address, size = 1)
        start, count = slice(address, 8).unpack("LL")
        slice(start, count * size)
      end

      def text(address) = bytes(address).force_encoding(Encoding::UTF_8)

      def texts(address) = strings(address, 1).each { _1.force_encoding(Encoding::UTF_8) }

      # The list at +address+, whose items are +width+ strings each, as one flat Array.
      def strings(address, width)
        spans = bytes(address, 8 * width).unpack("L*")
        Array.new(spans.size / 2) { slice(spans[2 * _1], spans[(2 * _1) + 1]) }
      end

      private

      def slice(address, length)
        return String.new if length.zero?

        offset = address - @start
        inside = offset >= 0 && offset + length <= @bytes.bytesize
        inside ? @bytes.byteslice(offset, length) : Host.peek(address, length)
      end
    end
  end
end
