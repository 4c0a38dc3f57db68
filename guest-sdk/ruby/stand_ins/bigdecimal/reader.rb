# frozen_string_literal: true

class BigDecimal < Numeric
  # Makes decimals from strings and from other numbers.
  module Reader
    DIGITS = /\d+(?:_\d+)*/
    NUMBER = /\A(?<sign>[-+]?)(?=\.?\d)(?<whole>#{DIGITS})?(?:\.(?<part>#{DIGITS}))?(?:[ed](?<power>[-+]?#{DIGITS}))?/i
    SPECIALS = {
      "Infinity" => Float::INFINITY, "+Infinity" => Float::INFINITY, "-Infinity" => -Float::INFINITY,
      "NaN" => Float::NAN
    }.freeze

    class << self
      def read(value, digits = nil)
        raise ArgumentError, "negative precision" if digits&.negative?

        case value
        when BigDecimal then value
        when Integer then BigDecimal.from_parts(value)
        when Float then float(value, digits)
        when Rational then rational(value, digits)
        else string(value)
        end
      end

      # Reads as much as is a number, as String#to_f does.
      def prefix(text)
        text = text.strip
        return BigDecimal.from_parts(0, 0, SPECIALS[text]) if SPECIALS.key?(text)

        NUMBER.match(text)&.then { |match| matched(match) } || BigDecimal.from_parts(0)
      end

      # How Ruby names a value of the wrong type in an error.
      def kind(value) = [nil, true, false].include?(value) ? value.inspect : value.class

      private

      def string(value)
        text = String.try_convert(value) || raise(TypeError, "can't convert #{kind(value)} into BigDecimal")
        bare = text.strip
        return prefix(bare) if SPECIALS.key?(bare)

        match = NUMBER.match(bare)
        raise ArgumentError, "invalid value for BigDecimal(): #{text.inspect}" unless match&.post_match&.empty?

        matched(match)
      end

      def matched(match)
        sign, whole, part, power = match.captures.map { |piece| piece.to_s.delete("_") }
        BigDecimal.from_parts("#{sign}#{whole}#{part}".to_i, power.to_i - part.size, "#{sign}0".to_f)
      end

      # With no digits to round to, a float is read as the shortest decimal that means it.
      def float(value, digits)
        return prefix(value.to_s) if !value.finite? || value.zero? || digits&.zero?
        raise ArgumentError, "can't omit precision for a Float." unless digits
        raise ArgumentError, "precision too large." if digits > BigDecimal.double_fig

        prefix(format("%.#{digits - 1}e", value))
      end

      def rational(value, digits)
        raise ArgumentError, "can't omit precision for a Rational." unless digits

        BigDecimal.from_parts(value.numerator).div(value.denominator, digits)
      end
    end
  end
end
