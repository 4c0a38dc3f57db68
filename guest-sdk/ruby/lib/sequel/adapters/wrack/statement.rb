# frozen_string_literal: true

module Sequel
  module Wrack
    # SQL that remembers where its values are, so that they can be sent as parameters.
    #
    # The text is ordinary SQL with its values quoted in place. So it reads well in a log, and a copy that has
    # lost the positions, as in "EXPLAIN #{dataset.sql}", still means the same.
    class Statement < String
      # A value, with the byte offset and the text of its literal.
      Slot = Struct.new(:offset, :literal, :value)

      # The most that the host accepts. Further values stay in the text.
      MAX_PARAMETERS = 32_766

      def initialize
        super(encoding: Encoding::UTF_8)
        @slots = []
      end

      def initialize_copy(other)
        super
        @slots = @slots.dup
      end

      def append_parameter(literal, value)
        @slots << Slot.new(bytesize, literal, value) if @slots.size < MAX_PARAMETERS
        self << literal
      end

      # Keeps whatever the block appends in the text.
      def verbatim
        count = @slots.size
        yield
        @slots.slice!(count..)
      end

      # The text with a placeholder for each value, and the values.
      def parameterized
        return [to_s, []] if edited?

        copied = 0
        pieces = @slots.map do |slot|
          byteslice(copied...slot.offset).tap { copied = slot.offset + slot.literal.bytesize }
        end
        [[*pieces, byteslice(copied..)].join("?"), @slots.map(&:value)]
      end

      private

      def edited? = @slots.any? { |slot| byteslice(slot.offset, slot.literal.bytesize) != slot.literal }
    end
  end
end
