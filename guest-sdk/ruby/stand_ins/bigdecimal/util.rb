# frozen_string_literal: true

# Adds +to_d+ to Ruby's own types, as the library of this name does.

require_relative "../bigdecimal"

# A decimal is its own +to_d+.
class BigDecimal
  def to_d = self
  def to_digits = to_s("F")
end

# An integer converts exactly.
class Integer
  def to_d = BigDecimal(self)
end

# A float converts to the shortest decimal that means it, unless it is given a number of digits.
class Float
  def to_d(digits = 0) = BigDecimal(self, digits)
end

# A fraction converts to a number of significant digits.
class Rational
  def to_d(digits = 0) = BigDecimal(self, digits)
end

# A string converts as far as it is a number.
class String
  def to_d = BigDecimal.interpret_loosely(self)
end

# Nil converts to zero.
class NilClass
  def to_d = BigDecimal(0)
end
