# frozen_string_literal: true

class BigDecimal < Numeric
  # Sums, products and powers, which are exact.
  module Arithmetic
    def +(other)
      operate(:+, other) do |addend|
        next shaped(shape + addend.shape) unless finite? && addend.finite?

        left, right, common_shift = align(addend)
        BigDecimal.from_parts(left + right, common_shift, shape + addend.shape)
      end
    end

    def -(other) = operate(:-, other) { |subtrahend| self + -subtrahend }

    def *(other)
      operate(:*, other) do |factor|
        BigDecimal.from_parts(coefficient * factor.coefficient, shift + factor.shift, shape * factor.shape)
      end
    end

    def -@ = BigDecimal.from_parts(-coefficient, shift, -shape)
    def abs = minus? ? -self : self
    alias magnitude abs

    # These three round to a number of significant digits, unless that is zero.
    def add(other, digits) = (self + other).significant(digits)
    def sub(other, digits) = (self - other).significant(digits)
    def mult(other, digits) = (self * other).significant(digits)

    def power(other, digits = 0)
      unless other.is_a?(Numeric) && other.finite? && other == other.to_i
        raise Math::DomainError, "Wrack's BigDecimal has only whole powers; for #{other.inspect}, use to_f or sqrt"
      end

      product = whole_power(other.to_i.abs)
      other.negative? ? BigDecimal(1).div(product, digits) : product.significant(digits)
    end

    def **(other) = power(other)

    def coerce(other)
      [operand(other) || raise(TypeError, "#{Reader.kind(other)} can't be coerced into BigDecimal"), self]
    end

    private

    def whole_power(count)
      return self if nan?

      count.zero? ? BigDecimal(1) : BigDecimal.from_parts(coefficient**count, shift * count, shape**count)
    end

    # Yields the other number as a decimal, or else lets it choose a common type, as Ruby's numbers do.
    def operate(operator, other)
      decimal = operand(other)
      return yield decimal if decimal
      raise TypeError, "#{Reader.kind(other)} can't be coerced into BigDecimal" unless other.respond_to?(:coerce)

      other.coerce(self).reduce(operator)
    end

    def operand(other)
      case other
      when BigDecimal then other
      when Integer, Float, Rational then Reader.read(other, 0)
      end
    end

    # Both coefficients at one shift, and that shift.
    def align(other)
      common = [shift, other.shift].min
      [coefficient * (10**(shift - common)), other.coefficient * (10**(other.shift - common)), common]
    end
  end
end
