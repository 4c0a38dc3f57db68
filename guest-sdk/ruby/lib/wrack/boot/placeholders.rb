# frozen_string_literal: true

module Wrack
  module Boot
    # Gives a value to each variable that the app has asked for and has no default for, so that the
    # survey can see more of the app.
    class Placeholders < Module
      # This passes for a long secret, for hexadecimal and for a number.
      VALUE = "1".rjust(128, "0").freeze

      def initialize(needs)
        super()
        define_method(:[]) { |name| super(name) || (+VALUE if needs.include?(name)) }
        define_method(:fetch) do |name, *default, &block|
          super(name, *default, &block)
        rescue KeyError
          needs.include?(name) ? +VALUE : raise
        end
      end
    end
  end
end
