# frozen_string_literal: true

module Sequel
  module Wrack
    # Writes values and names so that both engines read them alike.
    module Literals
      def escape_like(string) = super(text(string))

      private

      def input_identifier(name) = text(name.to_s)
      def output_identifier(name) = name.empty? ? :untitled : name.to_sym

      # Doubling the quotes is enough: the host turns on PostgreSQL's standard_conforming_strings, so a backslash
      # is an ordinary character on both engines.
      def literal_string_append(sql, string) = super(sql, text(string))

      def literal_blob_append(sql, blob)
        hex = blob.unpack1("H*")
        sql << (db.sqlite? ? "X'#{hex}'" : "'\\x#{hex}'::bytea")
      end

      def literal_true = "TRUE"
      def literal_false = "FALSE"
      def literal_integer(integer) = numeral(integer.to_s)

      def literal_float(float)
        return numeral(float.to_s) if float.finite?

        float.infinite? && db.sqlite? ? numeral("#{float.infinite? * 9}e999") : "'#{float}'"
      end

      # SQLite reads a numeral as a float, so one with more digits than a float holds is written as text.
      def literal_big_decimal(decimal)
        digits = decimal.to_s("F")
        decimal.finite? && (decimal.precision <= Float::DIG || db.postgres?) ? numeral(digits) : "'#{digits}'"
      end

      # SQLite compares times as text, so this is the host's own spelling. PostgreSQL reads it as UTC.
      def format_timestamp(value)
        time = value.to_time.getutc
        time.strftime(time.usec.zero? ? "'%F %T'" : "'%F %T.%6NZ'")
      end

      # Without the brackets, Sequel.lit("stock-?", -1) would start a comment.
      def numeral(digits) = digits.start_with?("-") ? "(#{digits})" : digits

      # Rack gives some text, such as headers, as bytes.
      def text(string)
        utf8 = string.encoding == Encoding::BINARY ? String.new(string, encoding: "UTF-8") : string.encode("UTF-8")
        return utf8 if utf8.valid_encoding? && !utf8.include?("\0")

        raise InvalidValue, "text in a query must be UTF-8 with no NUL character; wrap bytes in Sequel.blob"
      end
    end
  end
end
