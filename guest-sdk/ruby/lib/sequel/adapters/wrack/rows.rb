# frozen_string_literal: true

require_relative "column_types"

module Sequel
  module Wrack
    # Turns the host's rows into hashes of the values that Sequel's users expect.
    #
    # The host sends decimals, dates and times of day as text. Only the schema can tell them from strings, and it
    # is consulted only for a column whose values look the part.
    class Rows
      MAYBE_TYPED = /\A(-?\d[-+\d.:eTZ ]*|NaN|-?[iI]nfinity)\z/

      def initialize(dataset, names, rows)
        @db = dataset.db
        @types = ColumnTypes.new(dataset)
        @names = names
        @rows = rows
      end

      def each
        converters = @names.each_index.to_h { |index| [index, converter(index)] }.compact
        @rows.each do |row|
          converters.each { |index, converter| row[index] &&= converter.call(row[index]) }
          yield @names.zip(row).to_h
        end
      end

      private

      def converter(index)
        case (sample = @rows.find { |row| row[index] }&.at(index))
        when Time then method(:timestamp)
        when String then string_converter(index, sample)
        when Numeric then schema_converter(index) if @db.sqlite?
        end
      end

      def string_converter(index, sample)
        return method(:blob) if sample.encoding == Encoding::BINARY

        schema_converter(index) if MAYBE_TYPED.match?(sample)
      end

      def schema_converter(index)
        case @types[@names[index]]
        when :decimal then method(:decimal)
        when :number, :integer then method(:number)
        when :date then method(:date)
        when :time then method(:time_of_day)
        when :datetime then method(:timestamp)
        when :boolean then method(:boolean)
        end
      end

      # SQLite lets any column hold any value, so each of these leaves alone what it does not recognize.

      def blob(value) = value.is_a?(String) ? SQL::Blob.new(value) : value
      def boolean(value) = { 0 => false, 1 => true }.fetch(value, value)

      def decimal(value)
        case value
        when Float then BigDecimal(value, Float::DIG)
        else BigDecimal(value, exception: false) || value
        end
      end

      # PostgreSQL's sums and averages of integers are decimals.
      def number(value)
        return value unless value.is_a?(String)

        Integer(value, 10, exception: false) || decimal(value)
      end

      def date(value)
        parts = /\A(\d{4})-(\d\d)-(\d\d)/.match(value.to_s)&.captures&.map(&:to_i)
        parts && Date.valid_date?(*parts) ? Date.new(*parts) : value
      end

      def time_of_day(value) = /\A\d\d:\d\d/.match?(value.to_s) ? Sequel.string_to_time(value) : value

      def timestamp(value)
        value.is_a?(Time) || /\A\d{4}-\d\d-\d\d/.match?(value.to_s) ? Sequel.convert_timestamp(value, :utc) : value
      end
    end
  end
end
