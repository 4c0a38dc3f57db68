# frozen_string_literal: true

module Sequel
  module Wrack
    # Writes the operators and casts that the engines spell differently.
    module Operators
      GLOB_WILDCARDS = { "%" => "*", "_" => "?" }.freeze
      TIME_PARTS = { year: "%Y", month: "%m", day: "%d", hour: "%H", minute: "%M", second: "%f" }.freeze
      TIME_FUNCTIONS = { Date => :date, Time => :datetime, DateTime => :datetime }.freeze

      def complex_expression_sql_append(sql, operator, operands)
        case operator
        when :LIKE, :ILIKE then literal_append(sql, like(operator, *operands))
        when :"NOT LIKE" then literal_append(sql, Sequel.lit("NOT ?", like(:LIKE, *operands)))
        when :"NOT ILIKE" then literal_append(sql, Sequel.lit("NOT ?", like(:ILIKE, *operands)))
        when :^ then complex_expression_arg_pairs_append(sql, operands) { |left, right| xor(left, right) }
        when :extract then db.sqlite? ? literal_append(sql, time_part(*operands)) : super
        else super
        end
      end

      # SQLite's CAST would turn a time into a number.
      def cast_sql_append(sql, value, type)
        function = TIME_FUNCTIONS[type]
        function && db.sqlite? ? literal_append(sql, Sequel.function(function, value)) : super
      end

      private

      # SQLite's LIKE ignores case and a handler may not change that, so GLOB stands in where case matters.
      def like(operator, value, pattern)
        if db.postgres?
          Sequel.lit("(? #{operator} ?)", value, parameter(pattern))
        elsif operator == :LIKE && pattern.is_a?(String) && !pattern.is_a?(LiteralString)
          Sequel.lit("(? GLOB ?)", value, parameter(glob(text(pattern))))
        else
          Sequel.lit("(? LIKE ? ESCAPE '\\')", value, parameter(pattern))
        end
      end

      def glob(pattern)
        pattern.gsub(/\\.|[%_*?\[]/m) { |token| GLOB_WILDCARDS.fetch(token) { token[-1].sub(/[*?\[]/, '[\0]') } }
      end

      def xor(left, right) = Sequel.lit("((:left | :right) - (:left & :right))", left:, right:)

      def time_part(part, time)
        format = TIME_PARTS.fetch(part) { raise InvalidOperation, "SQLite cannot extract #{part.inspect} from a time" }
        Sequel.function(:strftime, format, time).cast(:numeric)
      end
    end
  end
end
