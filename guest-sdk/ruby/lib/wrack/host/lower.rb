# frozen_string_literal: true

module Wrack
  module Host
    # Turns Ruby's values into the flat arguments of the component model's canonical ABI.
    #
    # Records are made with Array#pack. Its "p" writes the address of a String, and keeps that
    # String alive for as long as the record is.
    module Lower
      S64 = (-(2**63)...(2**63))

      module_function

      def bytes(string) = [string, string.bytesize]

      # The host stops a guest that passes it malformed text, so that is refused here.
      def text(string)
        text = utf8(string)
        raise ArgumentError, "#{text[0, 40].inspect} is not valid UTF-8" unless text.valid_encoding?

        bytes(text)
      end

      def integer(number)
        raise RangeError, "#{number} does not fit in 64 bits" unless S64.cover?(number)

        [number]
      end

      def optional_bytes(string) = string ? [1, *bytes(string)] : [0, 0, 0]

      def optional_text(string) = string ? [1, *text(string)] : [0, 0, 0]

      def milliseconds(seconds)
        raise ArgumentError, "a time of #{seconds} seconds is negative" if seconds.negative?

        integer((seconds * 1000).ceil)
      end

      # A list of pairs of text and bytes, such as headers.
      def pairs(pairs)
        fields = pairs.flat_map { |name, value| text(name).concat(bytes(value)) }
        [fields.pack("pLpL" * pairs.size), pairs.size]
      end

      # Rack labels much text as binary, so such bytes are taken to be UTF-8 already.
      def utf8(string)
        case string.encoding
        when Encoding::UTF_8 then string
        when Encoding::BINARY, Encoding::US_ASCII then String.new(string, encoding: Encoding::UTF_8)
        else string.encode(Encoding::UTF_8)
        end
      end
    end
  end
end
