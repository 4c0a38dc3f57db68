# frozen_string_literal: true

class BigDecimal < Numeric
  # Turns decimals into text and into other numbers.
  module Conversion
    FORMAT = /\A(?<plus>[+ ])?(?<group>\d*)(?<plain>f)?/i

    def to_i = truncate(0).to_r.to_i
    alias to_int to_i

    def to_f = ordinary? ? "#{coefficient}e#{shift}".to_f : shape

    def to_r
      raise FloatDomainError, "Computation results in '#{self}'" unless finite?

      coefficient * (10r**shift)
    end

    # The format is a sign for positive numbers, a size for groups of digits, and F for plain notation, each of
    # which may be left out.
    #
    #   BigDecimal("1234.5").to_s        # => "0.12345e4"
    #   BigDecimal("1234.5").to_s("+3F") # => "+1 234.5"
    def to_s(format = nil)
      return "NaN" if nan?

      plus, group, plain = FORMAT.match(format.to_s).captures
      "#{minus? ? "-" : plus}#{unsigned(group.to_i, plain)}"
    end

    def inspect = to_s
    def split = [sign <=> 0, finite? ? digits : abs.to_s, 10, exponent]
    def _dump(_depth = nil) = "#{precision}:#{self}"

    private

    def unsigned(group, plain)
      return "Infinity" if infinite?
      return "0.#{grouped(digits, group)}e#{exponent}" unless plain || zero?

      whole, part = plain_digits
      "#{grouped(whole.reverse, group).reverse}.#{grouped(part, group)}"
    end

    def plain_digits
      return [digits + ("0" * shift), "0"] unless shift.negative?

      padded = digits.rjust(1 - shift, "0")
      [padded[...shift], padded[shift..]]
    end

    def grouped(text, size) = size.zero? ? text : text.scan(/.{1,#{size}}/).join(" ")
  end
end
