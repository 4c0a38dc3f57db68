# frozen_string_literal: true

# Exact decimal numbers. This stands in for Ruby's own BigDecimal, whose native code the runtime lacks.
#
# A number is <tt>coefficient * 10**shift</tt>, in Ruby's big integers. That cannot express NaN, the infinities or
# a negative zero, so each number also has a _shape_: the Float that it is if it is one of those or zero, and
# otherwise 1.0 or -1.0. Float arithmetic on the shapes then settles every special case.
class BigDecimal < Numeric
  # The release whose interface this follows.
  VERSION = "3.1.8"

  SIGN_NaN = 0 # rubocop:disable Naming/ConstantName
  SIGN_POSITIVE_ZERO = 1
  SIGN_NEGATIVE_ZERO = -1
  SIGN_POSITIVE_FINITE = 2
  SIGN_NEGATIVE_FINITE = -2
  SIGN_POSITIVE_INFINITE = 3
  SIGN_NEGATIVE_INFINITE = -3

  require_relative "bigdecimal/arithmetic"
  require_relative "bigdecimal/comparison"
  require_relative "bigdecimal/conversion"
  require_relative "bigdecimal/division"
  require_relative "bigdecimal/reader"
  require_relative "bigdecimal/rounding"

  include Arithmetic
  include Comparison
  include Conversion
  include Division
  include Rounding
  extend Rounding::Mode

  def self.double_fig = Float::DIG + 1
  def self.interpret_loosely(text) = Reader.prefix(text)
  def self._load(dump) = Reader.read(dump.partition(":").last)

  # For the stand-in's own use: apps call Kernel#BigDecimal. The shape counts only if the coefficient is zero.
  def self.from_parts(...) = new(...)
  private_class_method :new

  def initialize(coefficient, shift = 0, shape = 0.0)
    super()
    zeros = (coefficient % 10).zero? ? coefficient.to_s.then { _1.size - (_1.rindex(/[1-9]/) || 0) - 1 } : 0
    @coefficient = coefficient / (10**zeros)
    @shift = coefficient.zero? ? 0 : shift + zeros
    @shape = coefficient.zero? ? shape : (coefficient <=> 0).to_f
    freeze
  end

  def nan? = shape.nan?
  def infinite? = shape.infinite?
  def finite? = shape.finite?
  def zero? = shape.zero?

  def sign
    return SIGN_NaN if nan?
    return SIGN_POSITIVE_INFINITE * infinite? if infinite?

    (zero? ? SIGN_POSITIVE_ZERO : SIGN_POSITIVE_FINITE) * (minus? ? -1 : 1)
  end

  # The power of ten in the form 0.123e4.
  def exponent = precision + shift
  def precision = coefficient.zero? ? 0 : digits.size
  alias n_significant_digits precision
  def scale = [-shift, 0].max
  def precision_scale = [precision, scale]

  protected

  attr_reader :coefficient, :shift, :shape

  # Whether it is finite and not zero.
  def ordinary? = !coefficient.zero?

  private

  def digits = coefficient.abs.to_s
  def minus? = (zero? ? 1 / shape : shape).negative?
  def shaped(float) = BigDecimal.from_parts(0, 0, float)

  INFINITY = new(0, 0, Float::INFINITY)
  NAN = new(0, 0, Float::NAN)
end

# Where Ruby keeps its conversion functions.
module Kernel
  module_function

  # Reads a String, an Integer, a Float or a Rational. The last two are rounded to +digits+ significant digits.
  def BigDecimal(value, digits = nil, exception: true) # rubocop:disable Naming/MethodName
    BigDecimal::Reader.read(value, digits)
  rescue ArgumentError, TypeError
    raise if exception
  end
end
