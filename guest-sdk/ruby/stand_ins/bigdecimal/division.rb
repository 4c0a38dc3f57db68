# frozen_string_literal: true

class BigDecimal < Numeric
  # Quotients, remainders and square roots.
  module Division
    # The fewest significant digits to which a quotient that does not end is worked out.
    QUOTIENT_DIGITS = 32

    def /(other) = div(other, 0)
    def quo(other, digits = 0) = div(other, digits)

    # The quotient to some significant digits. Without +digits+, it is rounded down to an Integer.
    def div(other, digits = nil)
      return divmod(other).first.to_i unless digits

      operate(:/, other) do |divisor|
        next shaped(shape / divisor.shape) unless ordinary? && divisor.ordinary?

        quotient(divisor, digits.zero? ? ample_digits(divisor) : digits)
      end
    end

    def divmod(other)
      operate(:divmod, other) do |divisor|
        next [NAN, NAN] if nan? || divisor.nan?
        raise ZeroDivisionError, "divided by 0" if divisor.zero?
        next infinite_divmod(divisor) if infinite? || divisor.infinite?

        left, right, common_shift = align(divisor)
        [BigDecimal.from_parts(left.div(right)), BigDecimal.from_parts(left % right, common_shift)]
      end
    end

    def %(other) = divmod(other).last
    alias modulo %

    def remainder(other)
      operate(:remainder, other) do |divisor|
        next NAN if !finite? || divisor.nan? || divisor.zero?
        next self if divisor.infinite?

        left, right, common_shift = align(divisor)
        BigDecimal.from_parts(left.remainder(right), common_shift)
      end
    end

    # The square root to at least this many significant digits.
    def sqrt(digits)
      raise FloatDomainError, "sqrt of #{nan? ? "'NaN'(Not a Number)" : "negative value"}" if nan? || negative?
      return self unless ordinary?

      padding = (2 * [digits, QUOTIENT_DIGITS].max) + (shift % 2)
      BigDecimal.from_parts(Integer.sqrt(coefficient * (10**padding)), (shift - padding) / 2)
    end

    private

    # A quotient that ends has at most this many digits, since a divisor has under four factors of 2 per digit.
    def ample_digits(divisor) = [QUOTIENT_DIGITS, precision + (4 * divisor.precision)].max

    # It works out a digit too many, and adds another if anything is left over, so that every mode rounds rightly.
    def quotient(divisor, digits)
      padding = digits + divisor.precision + 1
      whole, rest = (coefficient.abs * (10**padding)).divmod(divisor.coefficient.abs)
      size = (whole * 10) + (rest <=> 0)
      size = -size unless shape == divisor.shape
      BigDecimal.from_parts(size, shift - divisor.shift - padding - 1).significant(digits)
    end

    def infinite_divmod(divisor)
      return [self / divisor, NAN] if infinite?

      (shape * divisor.shape).negative? ? [BigDecimal(-1), divisor] : [BigDecimal(0), self]
    end
  end
end
