# frozen_string_literal: true

module Wrack
  module SQL
    # Lays out a statement's parameters as a list of the WIT's +value+: 16 bytes each, with the
    # number of the case in the first 8.
    module Parameters
      # The list must be aligned to 8 bytes. A String this large is, because it comes from malloc.
      CAPACITY = 1024

      class << self
        def lower(values)
          cases = values.map { case_of(_1) }
          template = cases.map(&:shift).join
          [cases.flatten.pack(template, buffer: String.new(capacity: CAPACITY)), values.size]
        end

        private

        # A template for Array#pack, and its items.
        def case_of(value) # rubocop:disable Metrics/CyclomaticComplexity
          case value
          when nil then ["qq", 0, 0]
          when true, false then ["qq", 1, value ? 1 : 0]
          when Integer then ["qq", 2, s64(value)]
          when Float then ["qE", 3, value]
          when String then string(value)
          when Blob then ["qpL", 5, *Host::Lower.bytes(value.bytes)]
          when Time then ["qq", 6, s64((value.to_i * 1_000_000) + value.usec)]
          else raise Error, "a #{value.class} cannot be a parameter; convert it to a String or a number"
          end
        end

        def string(value)
          text = value.valid_encoding? ? Host::Lower.utf8(value) : value
          ["qpL", text.valid_encoding? ? 4 : 5, *Host::Lower.bytes(text)]
        end

        def s64(number)
          Host::Lower::S64.cover?(number) ? number : raise(Error, "the parameter #{number} does not fit in 64 bits")
        end
      end
    end
  end
end
