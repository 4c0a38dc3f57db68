# frozen_string_literal: true

class BigDecimal < Numeric
  ROUND_MODE = 256
  ROUND_UP = 1
  ROUND_DOWN = 2
  ROUND_HALF_UP = 3
  ROUND_HALF_DOWN = 4
  ROUND_CEILING = 5
  ROUND_FLOOR = 6
  ROUND_HALF_EVEN = 7

  # Rounding to decimal places and to significant digits, in each of the modes.
  module Rounding
    MODES = {
      up: ROUND_UP, down: ROUND_DOWN, truncate: ROUND_DOWN, half_up: ROUND_HALF_UP, default: ROUND_HALF_UP,
      half_down: ROUND_HALF_DOWN, ceiling: ROUND_CEILING, ceil: ROUND_CEILING, floor: ROUND_FLOOR,
      half_even: ROUND_HALF_EVEN, banker: ROUND_HALF_EVEN
    }.freeze

    # The mode that applies where none is given.
    module Mode
      def mode(setting, value = nil)
        raise ArgumentError, "Wrack's BigDecimal has no setting but ROUND_MODE" unless setting == ROUND_MODE

        @mode = Rounding.mode_number(value) if value
        @mode || ROUND_HALF_UP
      end

      def save_rounding_mode
        saved = @mode
        yield
      ensure
        @mode = saved
      end
    end

    def self.mode_number(mode)
      MODES.fetch(mode) { MODES.value?(mode) ? mode : raise(ArgumentError, "invalid rounding mode") }
    end

    # As in Ruby's own, the result is an Integer if no mode is given and no decimal places are kept.
    def round(places = 0, mode = nil, half: nil)
      mode = :"half_#{half}" if half
      rounded = at_places(places, mode ? Rounding.mode_number(mode) : BigDecimal.mode(ROUND_MODE))
      mode || places.positive? ? rounded : rounded.to_i
    end

    def floor(places = nil) = places ? at_places(places, ROUND_FLOOR) : floor(0).to_i
    def ceil(places = nil) = places ? at_places(places, ROUND_CEILING) : ceil(0).to_i
    def truncate(places = nil) = places ? at_places(places, ROUND_DOWN) : to_i
    def fix = truncate(0)
    def frac = ordinary? ? (self - fix).nonzero? || shaped(shape * 0) : self

    protected

    def significant(digits)
      raise ArgumentError, "negative precision" if digits.negative?

      digits.zero? ? self : at_places(digits - exponent, BigDecimal.mode(ROUND_MODE))
    end

    private

    def at_places(places, mode)
      excess = -places - shift
      return self unless ordinary? && excess.positive?

      # Any unit that dwarfs the coefficient gives the same answer, so it need not be larger.
      unit = 10**[excess, precision + 1].min
      BigDecimal.from_parts(whole(Rational(coefficient, unit), mode), -places, shape * 0)
    end

    def whole(fraction, mode)
      case mode
      when ROUND_UP then fraction.positive? ? fraction.ceil : fraction.floor
      when ROUND_DOWN then fraction.truncate
      when ROUND_CEILING then fraction.ceil
      when ROUND_FLOOR then fraction.floor
      else fraction.round(half: MODES.key(mode).name.delete_prefix("half_"))
      end
    end
  end
end
