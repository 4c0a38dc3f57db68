# frozen_string_literal: true

class BigDecimal < Numeric
  # Order and equality, among decimals and with other numbers.
  module Comparison
    def <=>(other)
      return to_r <=> other if other.is_a?(Rational) && finite?

      decimal = operand(other)
      return compare(decimal) if decimal

      other.coerce(self).reduce(:<=>) if other.respond_to?(:coerce)
    end

    def ==(other) = (self <=> other)&.zero? || false
    alias === ==
    alias eql? ==

    def hash = [BigDecimal, coefficient, shift, sign].hash

    # Comparable's own would raise for NaN, which is neither less nor greater than anything.
    %i[< <= > >=].each do |operator|
      define_method(operator) do |other|
        order = self <=> other
        next order.public_send(operator, 0) if order
        next false if operand(other)

        raise ArgumentError, "comparison of BigDecimal with #{Reader.kind(other)} failed"
      end
    end

    private

    # The exponents go first, so that a number such as 1e999999999 from a form is never written out.
    def compare(other)
      return shape <=> other.shape unless ordinary? && shape == other.shape
      return (exponent <=> other.exponent) * shape.to_i unless exponent == other.exponent

      left, right = align(other)
      left <=> right
    end
  end
end
